from .gradient_check import GradientCheck as GradientCheck
from .gradient_check import check_gradients as check_gradients
from .motion import Motion as Motion
from .motion import estimate_motion as estimate_motion
from .noise import estimate_noise as estimate_noise
from .slices import find_bad_slices as find_bad_slices
from .summary import Finding as Finding
from .summary import ScanCheck as ScanCheck
