"""Tests, traces and quarantine in a run among individuals.

The schedule says when each is on. What they then do to one person at a time needs no new epoch: it
lies between the run's other events.
"""
