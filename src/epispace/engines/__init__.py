"""The algorithms, in four families that share only `common`.

An engine takes a geometry, a start, a problem and a batch of runs, and gives arrays. It knows no
compartment's name, and nothing of scenarios or files.
"""
