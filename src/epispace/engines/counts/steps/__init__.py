"""Counts, step by step: the binomial and Langevin methods, and how their steps are chosen."""
