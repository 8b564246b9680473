"""Bundles as masks, found in the tensors without tracking."""

from tractwise._runtime.public import exports as _exports

__getattr__, __dir__, __all__ = _exports(__name__, __file__)
