"""How Numba compiles the loops of a solve: with NumPy's arithmetic, and so that threads can share the work."""

from numba import njit

compiled = njit(cache=True, error_model="numpy", nogil=True)
# For what only compiled code calls. It compiles in half the time, and is kept as a part of its caller.
inner = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
