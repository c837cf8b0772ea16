"""Spaces that hold counts or densities: well mixed, patches and a continuum.

With the kernels that say how far contact reaches, and the sums over them.
"""
