"""Partial differential equations on a line or a plane: reaction, diffusion and advection."""
