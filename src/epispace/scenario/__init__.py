"""Model, space, start, interventions and options as one checked value.

It is read from a TOML file or from a call's arguments, and resolved into what engines take.
"""
