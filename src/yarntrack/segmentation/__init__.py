"""From tracks to solid yarns: the yarn that each voxel is in, and the yarns that have no track."""
