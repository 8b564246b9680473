from ._odfs import fit_odfs as fit_odfs
from ._signal_maps import compute_map as compute_map
from ._tensors import fit_tensors as fit_tensors
