"""Preparing images for a fit: denoising, corrections, and the tissues of a T1."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
