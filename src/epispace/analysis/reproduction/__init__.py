"""R₀, the early growth rate and the generation time."""
