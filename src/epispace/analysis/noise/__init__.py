"""What demographic stochasticity does: whole probability distributions, and sustained waves."""
