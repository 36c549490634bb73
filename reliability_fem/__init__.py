"""The probability that a finite element model fails, and how sure that number is.

>>> import reliability_fem as rf
>>> problem = rf.Problem(lambda x: 4 - x[:, 0], inputs=2)   # failure is g <= 0
>>> result = rf.estimate(problem, seed=1)

The public interface is ``__all__``, here and in ``rf.benchmarks``, ``rf.fem`` and ``rf.plots``.
Names load on first use, so a script pays for DOLFINx, Numba or Matplotlib only if it uses them.
"""

import lazy_loader

__version__ = "0.1.0"

# The names are those of __init__.pyi, where editors and type checkers see them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
