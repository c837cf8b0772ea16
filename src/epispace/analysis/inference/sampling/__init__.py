"""The posterior, by Markov chain Monte Carlo."""
