from ._protocol import FitResult as FitResult
from ._protocol import MaskedSignal as MaskedSignal
from ._protocol import Solver as Solver
from .fit import register_model as register_model
from .tensor.signal_maps import compute_map as compute_map
