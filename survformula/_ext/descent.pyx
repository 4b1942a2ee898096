"""Coordinate descent on a quadratic with a lasso penalty (Friedman et al., 2010, section 2.2)."""

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport daxpy


def descend(
    const double[:, ::1] curvature,
    const double[::1] threshold,
    double[::1] slope,
    double[::1] params,
    double tol,
    int sweeps,
):
    """Minimise a quadratic plus Σ threshold × |params|, in place. Returns whether it settled.

    `slope` is minus the quadratic's gradient at `params`, and is kept so. It has settled when no
    move in a sweep changes its own slope by more than `tol`.
    """
    cdef int p = params.shape[0], one = 1, j
    cdef double own, pull, new, back, largest = 0
    if not p == curvature.shape[0] == curvature.shape[1] == threshold.shape[0] == slope.shape[0]:
        raise ValueError("the arrays differ in length")
    with nogil:
        while sweeps > 0:
            sweeps -= 1
            largest = 0
            for j in range(p):
                own = curvature[j, j]
                if own <= 0:
                    continue
                pull = slope[j] + own * params[j]
                if fabs(pull) <= threshold[j]:
                    new = 0
                else:
                    new = (pull - threshold[j] if pull > 0 else pull + threshold[j]) / own
                back = params[j] - new
                if back != 0:
                    params[j] = new
                    daxpy(&p, &back, <double *> &curvature[j, 0], &one, &slope[0], &one)
                    largest = max(largest, fabs(back) * own)
            if largest <= tol:
                break
    return largest <= tol
