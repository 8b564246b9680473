"""Named bundles from an atlas: fitted to the tensors, or picked from tracked streamlines."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
