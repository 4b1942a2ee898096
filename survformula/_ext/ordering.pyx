"""Put rows in order and number the event times."""

import numpy as np

from libc.math cimport sqrt

from survformula._ext.checks cimport check_bounds, check_codes


def group_order(const Py_ssize_t[::1] codes, Py_ssize_t groups):
    """Stable counting sort: the order, and where each group starts and ends in it."""
    cdef Py_ssize_t i, n = codes.shape[0]
    check_codes(codes, groups)
    order_array = np.empty(n, dtype=np.intp)
    bounds_array = np.zeros(groups + 2, dtype=np.intp)
    cdef Py_ssize_t[::1] order = order_array, bounds = bounds_array
    with nogil:
        for i in range(n):
            bounds[codes[i] + 2] += 1
        for i in range(2, groups + 2):
            bounds[i] += bounds[i - 1]
        for i in range(n):
            order[bounds[codes[i] + 1]] = i
            bounds[codes[i] + 1] += 1
    return order_array, bounds_array[: groups + 1]


def number_slots(
    const double[::1] start,
    const double[::1] stop,
    const unsigned char[::1] fails,
    const Py_ssize_t[::1] row_bounds,
):
    """Give each distinct (stratum, event time) a slot, for rows sorted by stratum and stop.

    Returns the slots' times, each stratum's range of slots, and each row's (lo, hi).
    """
    cdef Py_ssize_t n = stop.shape[0], strata = row_bounds.shape[0] - 1
    cdef Py_ssize_t s, i, j, first, left, right, middle, slots = 0
    cdef bint delayed = start is not None, any_fails
    if fails.shape[0] != n or (delayed and start.shape[0] != n):
        raise ValueError("the arrays differ in length")
    check_bounds(row_bounds, n)
    times_array = np.empty(np.count_nonzero(fails))
    bounds_array = np.zeros(strata + 1, dtype=np.intp)
    lo_array, hi_array = np.empty(n, dtype=np.intp), np.empty(n, dtype=np.intp)
    cdef double[::1] times = times_array
    cdef Py_ssize_t[::1] slot_bounds = bounds_array, lo = lo_array, hi = hi_array
    with nogil:
        for s in range(strata):
            first = slots
            i = row_bounds[s]
            while i < row_bounds[s + 1]:
                any_fails = fails[i]
                j = i + 1
                while j < row_bounds[s + 1] and stop[j] == stop[i]:
                    any_fails |= fails[j]
                    j += 1
                if any_fails:
                    times[slots] = stop[i]
                    slots += 1
                while i < j:
                    left, right = first, slots if delayed else first
                    while left < right:
                        middle = (left + right) >> 1
                        if times[middle] <= start[i]:
                            left = middle + 1
                        else:
                            right = middle
                    lo[i], hi[i] = left, slots
                    i += 1
            slot_bounds[s + 1] = slots
    return times_array[:slots].copy(), bounds_array, lo_array, hi_array


def standardised_rows(
    const double[:, :] x, const Py_ssize_t[::1] rank, const Py_ssize_t[::1] row_bounds
):
    """Move row i to `rank[i]`, centre each stratum, and scale the columns to unit spread.

    Returns the rows, the centres by stratum, and the spreads. A column that is constant
    within strata comes out as exact zeros, with spread zero.
    """
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], strata = row_bounds.shape[0] - 1
    cdef Py_ssize_t s, i, j, size
    cdef double gap
    if rank.shape[0] != n:
        raise ValueError("the arrays differ in length")
    check_bounds(row_bounds, n)
    check_codes(rank, n)
    out_array, centre_array, spread_array = np.empty((n, p)), np.zeros((strata, p)), np.zeros(p)
    if p == 0 or n == 0:
        return out_array, centre_array, spread_array
    cdef double[:, ::1] out = out_array, centre = centre_array
    cdef double[::1] spread = spread_array, total = np.empty(p), square = np.empty(p)
    cdef double *row
    cdef double *origin
    with nogil:
        for i in range(n):
            row = &out[rank[i], 0]
            for j in range(p):
                row[j] = x[i, j]
        for s in range(strata):
            size = row_bounds[s + 1] - row_bounds[s]
            if size == 0:
                continue
            # Moments about one of the stratum's own rows survive a large common shift.
            origin = &out[row_bounds[s] + size // 2, 0]
            total[:] = 0
            square[:] = 0
            for i in range(row_bounds[s], row_bounds[s + 1]):
                row = &out[i, 0]
                for j in range(p):
                    gap = row[j] - origin[j]
                    total[j] += gap
                    square[j] += gap * gap
            for j in range(p):
                centre[s, j] = origin[j] + total[j] / size
                spread[j] += max(square[j] - total[j] * total[j] / size, 0.0)
        for j in range(p):
            spread[j] = sqrt(spread[j] / n)
            total[j] = 1 / spread[j] if spread[j] > 0 else 0
        for s in range(strata):
            origin = &centre[s, 0]
            for i in range(row_bounds[s], row_bounds[s + 1]):
                row = &out[i, 0]
                for j in range(p):
                    row[j] = (row[j] - origin[j]) * total[j]
    return out_array, centre_array, spread_array
