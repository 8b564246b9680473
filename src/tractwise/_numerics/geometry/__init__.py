"""Affines, directions on the sphere, and lines through voxels."""
