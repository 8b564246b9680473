"""Diffusion within one pore, from its eigenmodes."""
