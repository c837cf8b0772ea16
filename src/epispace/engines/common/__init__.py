"""What more than one family of engines needs.

The engines' arguments and results, the rate law of counts, interventions, formulas inside kernels,
drawn durations, random numbers and recording.
"""
