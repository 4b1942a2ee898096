"""Sums over all subsets of a risk set that are as large as its tied events.

The recursion is that of Gail, Lubin and Rubinstein (1981). A subset of k rows either holds the
newest row or does not, so its law is a mixture of two. Each sum is kept as a logarithm, a mean and
a covariance, which neither overflow nor cancel.
"""

import numpy as np

from libc.math cimport exp, log1p
from libc.string cimport memcpy

from survformula._ext.checks cimport check_bounds, check_codes, first_cell


cdef inline void add_row(
    double *state, Py_ssize_t seen, Py_ssize_t depth, double eta, const double *x, Py_ssize_t p,
    double *gap,
) noexcept nogil:
    """Row k of `state` is for subsets of k: the log sum, the mean, and the covariance's triangle."""
    cdef Py_ssize_t k, a, b, at, width = 1 + p + p * (p + 1) // 2
    cdef double odds, ratio, inside, outside, spread
    cdef double *own
    cdef double *less
    for k in range(min(seen + 1, depth), 0, -1):
        own = state + k * width
        less = own - width
        if k > seen:
            memcpy(own, less, width * sizeof(double))
            own[0] += eta
            for a in range(p):
                own[1 + a] += x[a]
            continue
        odds = eta + less[0] - own[0]
        if odds > 0:
            ratio = exp(-odds)
            inside = 1 / (1 + ratio)
            outside = ratio * inside
            own[0] = eta + less[0] + log1p(ratio)
        else:
            ratio = exp(odds)
            outside = 1 / (1 + ratio)
            inside = ratio * outside
            own[0] += log1p(ratio)
        at = 1 + p
        for a in range(p):
            gap[a] = less[1 + a] + x[a] - own[1 + a]
            own[1 + a] += inside * gap[a]
            spread = inside * outside * gap[a]
            for b in range(a + 1):
                own[at + b] = outside * own[at + b] + inside * less[at + b] + spread * gap[b]
            at += a + 1


def subset_sums(
    sets,
    const double[:, ::1] x,
    const double[::1] eta,
    const Py_ssize_t[::1] sizes,
    const Py_ssize_t[::1] depths,
    bint nested,
):
    """Over slots, the total of log Σ exp(Σ η), its gradient and its Hessian's lower triangle.

    A slot's subsets have `sizes` rows, and a size of zero skips it. If the risk sets are `nested`,
    a slot goes on from the one after it, which must have kept subsets of up to `depths` rows.
    """
    cdef const Py_ssize_t[::1] lo = sets.lo, hi = sets.hi
    cdef const Py_ssize_t[::1] row_bounds = sets.row_bounds, slot_bounds = sets.slot_bounds
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], width = 1 + p + p * (p + 1) // 2
    cdef Py_ssize_t stratum, slot, row, seen, j
    if (
        (lo.shape[0], hi.shape[0], eta.shape[0]) != (n, n, n)
        or sizes.shape[0] != depths.shape[0]
        or row_bounds.shape[0] != slot_bounds.shape[0]
    ):
        raise ValueError("the arrays differ in length")
    check_bounds(row_bounds, n)
    check_bounds(slot_bounds, sizes.shape[0])
    check_codes(depths, n + 1)
    cdef Py_ssize_t deepest = np.max(depths, initial=0)
    check_codes(sizes, deepest + 1)
    out_array = np.zeros(width)
    cdef double[::1] out = out_array, gap = np.zeros(p + 1)
    cdef double[:, ::1] state = np.zeros((deepest + 1, width))
    cdef const double *first = first_cell(x)
    with nogil:
        for stratum in range(row_bounds.shape[0] - 1):
            row, seen = row_bounds[stratum + 1], 0
            for slot in range(slot_bounds[stratum + 1] - 1, slot_bounds[stratum] - 1, -1):
                if sizes[slot] == 0:
                    continue
                if not nested:
                    row, seen = row_bounds[stratum + 1], 0
                while row > row_bounds[stratum] and hi[row - 1] > slot:
                    row -= 1
                    if lo[row] <= slot:
                        add_row(
                            &state[0, 0], seen, depths[slot], eta[row], first + row * p, p, &gap[0]
                        )
                        seen += 1
                for j in range(width):
                    out[j] += state[sizes[slot], j]
    return out_array[0], out_array[1 : 1 + p], out_array[1 + p :]
