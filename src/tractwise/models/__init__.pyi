from .tensor.signal_maps import compute_map as compute_map
