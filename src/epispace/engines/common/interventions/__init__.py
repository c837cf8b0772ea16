"""The one mechanism by which every engine carries out interventions.

It decides when each acts, and on how many. An engine supplies only the `Effects` on its own state.
"""
