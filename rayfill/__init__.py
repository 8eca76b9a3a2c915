"""Ordered space-filling designs with a proved covering radius."""

import lazy_loader as _lazy_loader

# The names in __init__.pyi are imported on first use, so `rayfill --help` does not wait for Numba.
__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "__version__"]
