"""Passes over the rows for the information about coefficients and groups' effects."""

import numpy as np

from libc.string cimport memcpy

from survformula._ext.checks cimport check_bounds, check_codes
from survformula._ext.prefetch cimport prefetch

cdef Py_ssize_t AHEAD = 32


cdef inline bint sound(Py_ssize_t first, Py_ssize_t lo, Py_ssize_t hi, Py_ssize_t last) noexcept nogil:
    """Checked row by row, which saves a pass through memory."""
    return first <= hi <= last and (lo == first or lo == hi)


cdef inline void add_scaled(double *total, const double *row, double by, Py_ssize_t p) noexcept nogil:
    while p >= 2:
        total[0], total[1] = total[0] + by * row[0], total[1] + by * row[1]
        total, row, p = total + 2, row + 2, p - 2
    if p:
        total[0] += by * row[0]


cdef class Rows:
    """Sorted rows with their covariates, groups and risks. None may enter late.

    A product with the information takes two passes: back to the slots, and on to the groups.
    """

    cdef const Py_ssize_t[::1] lo, hi, row_bounds, slot_bounds, codes
    cdef const double[:, ::1] x
    cdef const double[::1] risk
    cdef Py_ssize_t groups, slots

    def __cinit__(self, sets, x, codes, Py_ssize_t groups, risk):
        self.lo, self.hi, self.x, self.codes, self.risk = sets.lo, sets.hi, x, codes, risk
        self.row_bounds, self.slot_bounds = sets.row_bounds, sets.slot_bounds
        self.groups, self.slots = groups, len(sets.times)
        if not len(sets.lo) == len(sets.hi) == len(x) == len(codes) == len(risk):
            raise ValueError("the arrays differ in length")
        if len(sets.row_bounds) != len(sets.slot_bounds):
            raise ValueError("the rows and the slots differ in their strata")
        check_bounds(self.row_bounds, len(risk))
        check_bounds(self.slot_bounds, self.slots)

    def predictors(self, const double[::1] coefficients, const double[::1] effects):
        """z = x × coefficients + the group's effect, by row; and Σ risk × z at risk, by slot."""
        cdef const Py_ssize_t[::1] lo = self.lo, hi = self.hi, codes = self.codes
        cdef const double[:, ::1] x = self.x
        cdef const double[::1] risk = self.risk
        cdef Py_ssize_t s, i, j, first, last, p = x.shape[1], groups = self.groups
        if coefficients.shape[0] != p or effects.shape[0] != groups:
            raise ValueError("the arrays differ in length")
        z_array, sums_array = np.empty(risk.shape[0]), np.zeros(self.slots)
        cdef double[::1] z = z_array, sums = sums_array
        cdef double even, odd, total
        with nogil:
            for s in range(self.row_bounds.shape[0] - 1):
                first, last, total = self.slot_bounds[s], self.slot_bounds[s + 1], 0
                for i in range(self.row_bounds[s + 1] - 1, self.row_bounds[s] - 1, -1):
                    if not (sound(first, lo[i], hi[i], last) and 0 <= codes[i] < groups):
                        raise ValueError("a row's slots or group lie outside their range")
                    even, odd = effects[codes[i]], 0
                    for j in range(p >> 1):
                        prefetch(&x[max(i - AHEAD, 0), 2 * j])
                        even += x[i, 2 * j] * coefficients[2 * j]
                        odd += x[i, 2 * j + 1] * coefficients[2 * j + 1]
                    if p & 1:
                        odd += x[i, p - 1] * coefficients[p - 1]
                    z[i] = even + odd
                    if lo[i] == first:
                        total += risk[i] * (even + odd)
                    if hi[i] > first:
                        sums[hi[i] - 1] = total
        return z_array, sums_array

    def residual_sums(self, const double[::1] own, double[::1] by_slot):
        """xᵀw and each group's sum of w, where w = `own` − risk × the exposure to `by_slot`.

        `by_slot` is overwritten.
        """
        cdef const Py_ssize_t[::1] lo = self.lo, hi = self.hi, codes = self.codes
        cdef const double[:, ::1] x = self.x
        cdef const double[::1] risk = self.risk
        cdef Py_ssize_t s, i, j, k, first, last, n = x.shape[0], p = x.shape[1], groups = self.groups
        if own.shape[0] != n or by_slot.shape[0] != self.slots:
            raise ValueError("the arrays differ in length")
        columns_array, groups_array = np.zeros(p), np.zeros(groups)
        cdef double[::1] by_column = columns_array, by_group = groups_array
        cdef double w, even, odd
        with nogil:
            for s in range(self.row_bounds.shape[0] - 1):
                first, last, w = self.slot_bounds[s], self.slot_bounds[s + 1], 0
                for k in range(first, last):
                    w += by_slot[k]
                    by_slot[k] = w
                for i in range(self.row_bounds[s], self.row_bounds[s + 1]):
                    if not (sound(first, lo[i], hi[i], last) and 0 <= codes[i] < groups):
                        raise ValueError("a row's slots or group lie outside their range")
                    w = own[i]
                    if lo[i] < hi[i]:
                        w -= risk[i] * by_slot[hi[i] - 1]
                    by_group[codes[i]] += w
                    for j in range(p >> 1):
                        prefetch(&x[min(i + AHEAD, n - 1), 2 * j])
                        even = by_column[2 * j] + w * x[i, 2 * j]
                        odd = by_column[2 * j + 1] + w * x[i, 2 * j + 1]
                        by_column[2 * j], by_column[2 * j + 1] = even, odd
                    if p & 1:
                        by_column[p - 1] += w * x[i, p - 1]
        return columns_array, groups_array

    def effect_sums(self, const double[:, ::1] effects):
        """The sums of `predictors` for several columns of effects, with no coefficients."""
        cdef const Py_ssize_t[::1] lo = self.lo, hi = self.hi, codes = self.codes
        cdef Py_ssize_t s, i, first, last, width = effects.shape[1], groups = self.groups
        if effects.shape[0] != groups or not width:
            raise ValueError("the arrays differ in shape")
        sums_array = np.zeros((self.slots, width))
        cdef double[:, ::1] sums = sums_array
        cdef double[::1] total = np.empty(width)
        with nogil:
            for s in range(self.row_bounds.shape[0] - 1):
                first, last = self.slot_bounds[s], self.slot_bounds[s + 1]
                total[:] = 0
                for i in range(self.row_bounds[s + 1] - 1, self.row_bounds[s] - 1, -1):
                    if not (sound(first, lo[i], hi[i], last) and 0 <= codes[i] < groups):
                        raise ValueError("a row's slots or group lie outside their range")
                    prefetch(&effects[0, 0] + width * codes[max(i - AHEAD, 0)])
                    if lo[i] == first:
                        add_scaled(&total[0], &effects[codes[i], 0], self.risk[i], width)
                    if hi[i] > first:
                        memcpy(&sums[hi[i] - 1, 0], &total[0], width * sizeof(double))
        return sums_array

    def exposure_sums(self, double[:, ::1] by_slot):
        """Each group's sum of risk × the exposure to `by_slot`, which is overwritten."""
        cdef const Py_ssize_t[::1] lo = self.lo, hi = self.hi, codes = self.codes
        cdef Py_ssize_t s, i, k, first, last, width = by_slot.shape[1], groups = self.groups
        if by_slot.shape[0] != self.slots or not width:
            raise ValueError("the arrays differ in shape")
        sums_array = np.zeros((groups, width))
        cdef double[:, ::1] sums = sums_array
        with nogil:
            for s in range(self.row_bounds.shape[0] - 1):
                first, last = self.slot_bounds[s], self.slot_bounds[s + 1]
                for k in range(first + 1, last):
                    add_scaled(&by_slot[k, 0], &by_slot[k - 1, 0], 1, width)
                for i in range(self.row_bounds[s], self.row_bounds[s + 1]):
                    if not (sound(first, lo[i], hi[i], last) and 0 <= codes[i] < groups):
                        raise ValueError("a row's slots or group lie outside their range")
                    prefetch(&sums[0, 0] + width * codes[min(i + AHEAD, codes.shape[0] - 1)])
                    if lo[i] < hi[i]:
                        add_scaled(&sums[codes[i], 0], &by_slot[hi[i] - 1, 0], self.risk[i], width)
        return sums_array


def squared_levels(
    const Py_ssize_t[::1] order,
    const Py_ssize_t[::1] codes,
    Py_ssize_t groups,
    const double[::1] risk,
    const double[::1] entries,
    const double[::1] exits,
):
    """For each group, the integral of its squared total risk on a clock. Entry may be late.

    `order` sorts the rows' `entries`, followed by their `exits`, by that clock.
    """
    cdef Py_ssize_t e, i, g, n = risk.shape[0]
    cdef double now, change
    if not codes.shape[0] == entries.shape[0] == exits.shape[0] == n:
        raise ValueError("the arrays differ in length")
    check_codes(order, 2 * n)
    check_codes(codes, groups)
    # The integral, the level, and since when it has stood.
    state_array = np.zeros((groups, 3))
    cdef double[:, ::1] state = state_array
    with nogil:
        for e in range(order.shape[0]):
            i = order[e]
            if i < n:
                g, now, change = codes[i], entries[i], risk[i]
            else:
                g, now, change = codes[i - n], exits[i - n], -risk[i - n]
            state[g, 0] += state[g, 1] * state[g, 1] * (now - state[g, 2])
            state[g, 1] += change
            state[g, 2] = now
    return state_array[:, 0]
