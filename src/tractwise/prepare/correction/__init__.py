"""Motion, eddy currents and distortion: estimated apart, and applied in one resampling."""
