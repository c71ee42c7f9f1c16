"""Arrays of voxels: binning, slabs, patches, neighbours, and how kernels are compiled."""
