"""Stochastic engines that hold a count for each compartment in each patch.

Gillespie's method, chain-binomial steps and the Langevin equation. Well mixed is one patch.
"""
