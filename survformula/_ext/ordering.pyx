"""Put rows in order and number the event times."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport uint8_t, uint64_t

from survformula._ext.checks cimport check_bounds, check_codes
from survformula._ext.prefetch cimport prefetch

ctypedef fused item:
    uint8_t
    uint64_t

cdef Py_ssize_t AHEAD = 24, BLOCK_ROWS = 8
# From this many values on, it pays to sort them with their positions in place of their last bits.
cdef Py_ssize_t MANY = 5000


def sort_order(values):
    """The order that sorts floats, and the sorted floats."""
    values = np.ascontiguousarray(values, dtype=float)
    if len(values) < MANY:
        order = values.argsort()
        return order, values.take(order)
    order = _rough_order(values)
    ordered = gather(values, order)
    if not _mend(order, ordered):
        within = ordered.argsort(kind="stable")
        order, ordered = order.take(within), ordered.take(within)
    return order, ordered


def gather(values, order):
    """`values.take(order, axis=0)`, but quicker for a long vector."""
    numbers = type(values) is np.ndarray and values.dtype.kind in "biuf" and values.itemsize in (1, 8)
    if len(order) < MANY or values.ndim > 1 or not numbers:
        return values.take(order, axis=0)
    values, out = np.ascontiguousarray(values), np.empty(len(order), dtype=values.dtype)
    check_codes(order, len(values))
    if values.itemsize == 1:
        _gather[uint8_t](out.view(np.uint8), values.view(np.uint8), order)
    else:
        _gather[uint64_t](out.view(np.uint64), values.view(np.uint64), order)
    return out


cdef void _gather(item[::1] out, const item[::1] values, const Py_ssize_t[::1] order) noexcept:
    cdef Py_ssize_t i, last = order.shape[0] - 1
    with nogil:
        for i in range(last + 1):
            if item is uint64_t:
                prefetch(&values[order[min(i + 2 * AHEAD, last)]])
            out[i] = values[order[i]]


cdef _rough_order(values):
    """Right but for the last bits, and for negative values.

    NumPy sorts integers several times faster than it finds the order of floats.
    """
    cdef Py_ssize_t i, n = len(values)
    cdef long long last_bits = (<long long> 1 << <int> int(n).bit_length()) - 1
    keys_array = np.empty(n, dtype=np.int64)
    cdef const long long[::1] bits = values.view(np.int64)
    cdef long long[::1] keys = keys_array
    with nogil:
        for i in range(n):
            keys[i] = (bits[i] & ~last_bits) | i
    keys_array.sort()
    keys_array &= last_bits
    return keys_array.astype(np.intp, copy=False)


cdef bint _mend(Py_ssize_t[::1] order, double[::1] ordered) noexcept nogil:
    """Finish by insertion, unless that would take longer than sorting."""
    cdef Py_ssize_t i, j, moves_left = 4 * ordered.shape[0]
    for i in range(1, ordered.shape[0]):
        j = i
        while j and not ordered[j - 1] <= ordered[j]:
            ordered[j - 1], ordered[j] = ordered[j], ordered[j - 1]
            order[j - 1], order[j] = order[j], order[j - 1]
            j, moves_left = j - 1, moves_left - 1
            if not moves_left or ordered[j] != ordered[j] or ordered[j + 1] != ordered[j + 1]:
                return False
    return True


def inverse(const Py_ssize_t[::1] order):
    """Each position's place in `order`."""
    cdef Py_ssize_t i
    check_codes(order, order.shape[0])
    rank_array = np.zeros(order.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] rank = rank_array
    with nogil:
        for i in range(order.shape[0]):
            rank[order[i]] = i
    return rank_array


def distinct_mean(const double[::1] ordered):
    """The mean of the distinct values among sorted ones."""
    cdef Py_ssize_t i, count = 0
    cdef double total = 0
    with nogil:
        for i in range(ordered.shape[0]):
            if i == 0 or ordered[i] > ordered[i - 1]:
                total += ordered[i]
                count += 1
    return total / max(count, 1)


def tie_runs(
    double[:] values, const Py_ssize_t[::1] order, double[::1] ordered, double tolerance
):
    """Give each run of sorted values, with steps of at most `tolerance`, its least, in both."""
    cdef Py_ssize_t i, first = 0
    if not values.shape[0] == order.shape[0] == ordered.shape[0]:
        raise ValueError("the arrays differ in length")
    check_codes(order, values.shape[0])
    cdef double step, previous = ordered[0] if ordered.shape[0] else 0
    with nogil:
        for i in range(1, ordered.shape[0]):
            step, previous = ordered[i] - previous, ordered[i]
            if step > tolerance:
                first = i
            elif ordered[i] > ordered[first]:
                values[order[i]] = ordered[i] = ordered[first]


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
    times_array = np.empty(np.count_nonzero(fails) + 1)
    bounds_array = np.zeros(strata + 1, dtype=np.intp)
    # Zeros that are never written take no memory.
    lo_array, hi_array = np.zeros(n, dtype=np.intp), np.empty(n, dtype=np.intp)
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
                # Without a branch, which would be mispredicted.
                times[slots] = stop[i]
                slots += any_fails != 0
                while i < j:
                    left, right = first, slots if delayed else first
                    while left < right:
                        middle = (left + right) >> 1
                        if times[middle] <= start[i]:
                            left = middle + 1
                        else:
                            right = middle
                    if left:
                        lo[i] = left
                    hi[i] = slots
                    i += 1
            slot_bounds[s + 1] = slots
    return times_array[:slots], bounds_array, lo_array, hi_array


def standardised_rows(
    const double[:, :] x, const Py_ssize_t[::1] rank, const Py_ssize_t[::1] row_bounds
):
    """Move row i to `rank[i]`, centre each stratum, and scale the columns to unit spread.

    Returns the rows, the centres by stratum, and the spreads. A column that is constant
    within strata comes out as exact zeros, with spread zero.
    """
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], strata = row_bounds.shape[0] - 1
    cdef Py_ssize_t s, i, j
    if rank.shape[0] != n:
        raise ValueError("the arrays differ in length")
    check_bounds(row_bounds, n)
    check_codes(rank, n)
    out_array, centre_array, spread_array = np.empty((n, p)), np.zeros((strata, p)), np.zeros(p)
    if p == 0 or n == 0:
        return out_array, centre_array, spread_array
    cdef double[:, ::1] out = out_array, centre = centre_array
    cdef double[::1] spread = spread_array, factor = np.ones(p)
    cdef double[:, ::1] work = np.empty((2, p))
    cdef const double[:, :] moved = out
    with nogil:
        if strata == 1:
            _add_moments(x, 0, n, &centre[0, 0], &spread[0], work)
            _finish_spreads(spread, factor, n)
        _scatter(out, x, rank, &centre[0, 0], &factor[0])
        if strata > 1:
            for s in range(strata):
                _add_moments(moved, row_bounds[s], row_bounds[s + 1], &centre[s, 0], &spread[0], work)
            _finish_spreads(spread, factor, n)
            for s in range(strata):
                for i in range(row_bounds[s], row_bounds[s + 1]):
                    for j in range(p):
                        out[i, j] = (out[i, j] - centre[s, j]) * factor[j]
    return out_array, centre_array, spread_array


cdef void _scatter(
    double[:, ::1] out,
    const double[:, :] x,
    const Py_ssize_t[::1] rank,
    const double *centre,
    const double *factor,
) noexcept nogil:
    cdef Py_ssize_t i, j, n = x.shape[0], p = x.shape[1]
    cdef double *row
    for i in range(n):
        row = &out[rank[min(i + AHEAD, n - 1)], 0]
        prefetch(row)
        prefetch(row + p - 1)
        row = &out[rank[i], 0]
        for j in range(p):
            row[j] = (x[i, j] - centre[j]) * factor[j]


cdef void _add_moments(
    const double[:, :] x,
    Py_ssize_t first,
    Py_ssize_t last,
    double *centre,
    double *squares,
    double[:, ::1] work,
) noexcept nogil:
    """Find the means of some rows, and add the squares about them to `squares`."""
    cdef Py_ssize_t i, j, begin = first, end, size = last - first, p = x.shape[1]
    cdef double origin, gap, total, square
    if size == 0:
        return
    work[:, :] = 0
    # In blocks, which suits either layout of x.
    while begin < last:
        end = min(begin + BLOCK_ROWS, last)
        for j in range(p):
            # Moments about one of the rows survive a large common shift.
            origin, total, square = x[first + size // 2, j], 0, 0
            prefetch(&x[min(begin + 4 * BLOCK_ROWS, last - 1), j])
            for i in range(begin, end):
                gap = x[i, j] - origin
                total += gap
                square += gap * gap
            work[0, j] += total
            work[1, j] += square
        begin = end
    for j in range(p):
        centre[j] = x[first + size // 2, j] + work[0, j] / size
        squares[j] += max(work[1, j] - work[0, j] * work[0, j] / size, 0.0)


cdef void _finish_spreads(double[::1] spread, double[::1] factor, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(spread.shape[0]):
        spread[j] = sqrt(spread[j] / n)
        factor[j] = 1 / spread[j] if spread[j] > 0 else 0
