"""Images, displacements and tensors between voxel centers."""
