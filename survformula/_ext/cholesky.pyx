"""Invert a positive definite matrix in one call, since most are so small that calls cost most."""

import numpy as np

from libc.math cimport fabs
from scipy.linalg.cython_lapack cimport dlauum, dpotrf, dtrtri


def inverse(matrix, double largest_root):
    """From the upper triangle. None unless the inverse's Cholesky factor is below `largest_root`."""
    out_array = np.array(matrix, dtype=float, order="C")
    cdef double[:, ::1] out = out_array
    cdef int i, j, failed = 0, p = out.shape[0]
    if not 0 < p == out.shape[1]:
        raise ValueError("a square matrix is needed")
    with nogil:
        # LAPACK reads by columns, so its lower triangle is the upper one here.
        dpotrf("L", &p, &out[0, 0], &p, &failed)
        if not failed:
            dtrtri("L", "N", &p, &out[0, 0], &p, &failed)
        for i in range(p):
            for j in range(i, p):
                failed |= not fabs(out[i, j]) < largest_root
        if not failed:
            dlauum("L", &p, &out[0, 0], &p, &failed)
            for i in range(p):
                for j in range(i):
                    out[i, j] = out[j, i]
    return None if failed else out_array
