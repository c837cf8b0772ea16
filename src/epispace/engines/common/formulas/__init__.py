"""A model's formulas at work in the engines: as numbers that kernels interpret, or on arrays."""
