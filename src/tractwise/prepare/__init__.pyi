from ._correcting import estimate_correction as estimate_correction
from ._correction import Correction as Correction
from ._denoising import noise_map as noise_map
from ._tissues import Tissues as Tissues
from ._tissues import find_tissues as find_tissues
