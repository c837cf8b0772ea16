"""One module per algorithm. Kernels see only arrays, and know no compartment's name."""
