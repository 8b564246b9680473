"""Functions on the sphere, as spherical harmonics (SH) or symmetric tensors."""
