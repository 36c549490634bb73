"""Built-in problems with known answers, to try a method on before trusting it.

- `two_discs` and `chi_square`: closed forms near 1e-12, with two modes and with failure all round.
- `quarter_car`: a vibration's first passage, with 100 inputs and many modes.
- `plate_buckling`: a design formula with six log-normal inputs, for updating.
- `diffusion_1d` and `flow_cell`: random fields on mesh hierarchies. They need DOLFINx.

Each names its paper, and docs/validation.md lists the reference values.
"""

import lazy_loader

# The names are those of __init__.pyi, where editors and type checkers see them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
