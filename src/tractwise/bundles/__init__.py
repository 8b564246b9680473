"""From a tractogram to bundles."""

from tractwise._runtime.public import exports as _exports

__getattr__, __dir__, __all__ = _exports(__name__, __file__)
