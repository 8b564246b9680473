"""Estimating head motion and eddy currents."""
