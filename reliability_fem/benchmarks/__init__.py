"""Ready-made problems with known answers."""

import lazy_loader

# The names are those of __init__.pyi, where editors and type checkers see them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
