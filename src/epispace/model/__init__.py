"""What happens to an individual: transitions, formulas, durations and movement.

Users hold a `Model`, the other packages its `ModelSpec`, and the engines its numeric `Tables`.
"""
