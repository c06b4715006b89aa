"""Cuts as labels: coarsening, moves and flows. The only compiled kernels are here, and load Numba."""
