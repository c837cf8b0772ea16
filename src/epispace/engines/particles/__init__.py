"""Many states of one model side by side, weighed against counts and resampled: a particle filter.

A model becomes a `program` of whole-array operations, which one kernel runs on blocks of particles.
So a new model compiles nothing, and each particle may have parameters of its own.
"""
