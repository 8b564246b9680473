from ._gradient_check import GradientCheck as GradientCheck
from ._gradient_check import check_gradients as check_gradients
from ._motion import Motion as Motion
from ._motion import estimate_motion as estimate_motion
from ._noise import estimate_noise as estimate_noise
from ._slices import find_bad_slices as find_bad_slices
from ._summary import Finding as Finding
from ._summary import ScanCheck as ScanCheck
