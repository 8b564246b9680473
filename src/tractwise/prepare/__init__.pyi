from ._denoising import denoise as denoise
from ._denoising import noise_map as noise_map
