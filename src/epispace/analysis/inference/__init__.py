"""Parameters from a table of counts, by maximum likelihood or approximate Bayesian computation."""
