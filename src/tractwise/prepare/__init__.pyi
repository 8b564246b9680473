from .correction.apply import Correction as Correction
from .correction.estimate import estimate_correction as estimate_correction
from .denoise.denoise import noise_map as noise_map
from .tissues.segment import Tissues as Tissues
from .tissues.segment import find_tissues as find_tissues
