"""Sums over the rows that a subdistribution risk set keeps after their competing failure.

`layout` is a `Carried`, which defines its cells and entries. A kept row's weight in an entry
is the product of one factor for the row and one for the entry, so running sums do the work.
"""

import numpy as np

from survformula._ext.checks cimport check_bounds, check_codes, first_cell


cdef class Layout:
    cdef const Py_ssize_t[::1] bounds, slots, rows, joins
    cdef const double[::1] survival, inverse
    cdef Py_ssize_t cells, count

    def __init__(self, layout, Py_ssize_t nrows, Py_ssize_t nslots):
        self.bounds, self.slots, self.survival = layout.bounds, layout.slots, layout.survival
        self.rows, self.joins, self.inverse = layout.rows, layout.joins, layout.inverse
        self.cells, self.count = self.bounds.shape[0] - 1, self.rows.shape[0]
        if self.survival.shape[0] != self.slots.shape[0] or not (
            self.count == self.joins.shape[0] == self.inverse.shape[0]
        ):
            raise ValueError("the arrays differ in length")
        check_bounds(self.bounds, self.slots.shape[0])
        check_codes(self.slots, nslots)
        check_codes(self.rows, nrows)

    cdef inline Py_ssize_t admit(
        self, Py_ssize_t r, Py_ssize_t e, const double *risk, const double *x, Py_ssize_t p,
        double *sums,
    ) noexcept nogil:
        """Add the rows from r on that join at entry e; return the next. sums[p] is Σ risk."""
        cdef Py_ssize_t j
        cdef double weight
        cdef const double *row
        while r < self.count and self.joins[r] <= e:
            weight, row = risk[self.rows[r]] * self.inverse[r], x + self.rows[r] * p
            for j in range(p):
                sums[j] += weight * row[j]
            sums[p] += weight
            r += 1
        return r


def carried_sums(layout, const double[::1] risk, const double[:, ::1] x, Py_ssize_t nslots):
    """For each slot, the kept rows' weighted sums of risk and of risk × x."""
    if risk.shape[0] != x.shape[0]:
        raise ValueError("the arrays differ in length")
    cdef Layout at = Layout(layout, x.shape[0], nslots)
    cdef Py_ssize_t c, e, j, k, r = 0, p = x.shape[1]
    cdef double weight
    cdef const double *first = first_cell(x)
    s0_array, s1_array = np.zeros(nslots), np.zeros((nslots, p))
    cdef double[::1] s0 = s0_array, sums = np.empty(p + 1)
    cdef double[:, ::1] s1 = s1_array
    with nogil:
        for c in range(at.cells):
            sums[:] = 0
            for e in range(at.bounds[c], at.bounds[c + 1]):
                r = at.admit(r, e, &risk[0], first, p, &sums[0])
                k, weight = at.slots[e], at.survival[e]
                s0[k] += weight * sums[p]
                for j in range(p):
                    s1[k, j] += weight * sums[j]
    return s0_array, s1_array


def add_exposure(layout, const double[:, ::1] values, double[:, ::1] out):
    """Add to each kept row of `out` the weighted sum of `values` over the slots that keep it."""
    if values.shape[1] != out.shape[1]:
        raise ValueError("the arrays differ in shape")
    cdef Layout at = Layout(layout, out.shape[0], values.shape[0])
    cdef Py_ssize_t c, e, i, j, k, r = at.count - 1, m = values.shape[1]
    cdef double weight
    cdef double[::1] sums = np.empty(m + 1)
    with nogil:
        for c in range(at.cells - 1, -1, -1):
            sums[:] = 0
            for e in range(at.bounds[c + 1] - 1, at.bounds[c] - 1, -1):
                k, weight = at.slots[e], at.survival[e]
                for j in range(m):
                    sums[j] += weight * values[k, j]
                while r >= 0 and at.joins[r] >= e:
                    i, weight = at.rows[r], at.inverse[r]
                    for j in range(m):
                        out[i, j] += weight * sums[j]
                    r -= 1


def spanning_sums(
    layout,
    const double[::1] risk,
    const double[:, ::1] x,
    const double[:, ::1] mean,
    const double[::1] rate,
    const Py_ssize_t[::1] opens,
    const Py_ssize_t[::1] closes,
    Py_ssize_t size,
):
    """For each u below `size`, Σ weight × risk × rate × (x - mean) over (kept row, entry) pairs.

    A pair counts where opens[row] <= u < closes[entry]. `rate` is by entry and `mean` by slot.
    """
    cdef Layout at = Layout(layout, x.shape[0], mean.shape[0])
    cdef Py_ssize_t c, e, i, j, k, u, r = 0, p = x.shape[1]
    if (risk.shape[0], mean.shape[1], opens.shape[0]) != (x.shape[0], p, at.count) or not (
        rate.shape[0] == closes.shape[0] == at.slots.shape[0]
    ):
        raise ValueError("the arrays differ in shape")
    check_codes(opens, size + 1)
    check_codes(closes, size + 1)
    cdef double weight
    cdef const double *first = first_cell(x)
    out_array = np.zeros((size + 1, p))
    cdef double[:, ::1] out = out_array
    cdef double[::1] sums = np.empty(p + 1)
    with nogil:
        # Each pair is taken out where its entry closes, put in where its row opens, and summed.
        for c in range(at.cells):
            sums[:] = 0
            for e in range(at.bounds[c], at.bounds[c + 1]):
                r = at.admit(r, e, &risk[0], first, p, &sums[0])
                k, u, weight = at.slots[e], closes[e], at.survival[e] * rate[e]
                for j in range(p):
                    out[u, j] -= weight * (sums[j] - sums[p] * mean[k, j])
        r = at.count - 1
        for c in range(at.cells - 1, -1, -1):
            sums[:] = 0
            for e in range(at.bounds[c + 1] - 1, at.bounds[c] - 1, -1):
                k, weight = at.slots[e], at.survival[e] * rate[e]
                sums[p] += weight
                for j in range(p):
                    sums[j] += weight * mean[k, j]
                while r >= 0 and at.joins[r] >= e:
                    i, u = at.rows[r], opens[r]
                    weight = risk[i] * at.inverse[r]
                    for j in range(p):
                        out[u, j] += weight * (sums[p] * x[i, j] - sums[j])
                    r -= 1
        for u in range(1, size):
            for j in range(p):
                out[u, j] += out[u - 1, j]
    return out_array[:size]
