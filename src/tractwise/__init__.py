"""Diffusion MRI from the scanner to tensor maps, fiber bundles and tract statistics.

Points, gradients and tensors are in world RAS+ millimeters, angles in degrees, b-values in
s/mm² and diffusivities in mm²/s. The everyday names are here, and the others in the subpackages;
each has one home. They load on first use, and the files ``__init__.pyi`` list them.
"""

from tractwise._runtime.public import exports as _exports
from tractwise._version import __version__ as __version__

__getattr__, __dir__, __all__ = _exports(__name__, __file__)
