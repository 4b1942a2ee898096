"""Sums by code, and the second moments of step processes."""

import numpy as np

from survformula._ext.checks cimport check_bounds, check_codes
from survformula._ext.prefetch cimport prefetch

ctypedef fused index:
    int
    long long

cdef Py_ssize_t AHEAD = 12


def sum_by_code(const Py_ssize_t[::1] codes, const double[:, ::1] values, Py_ssize_t size):
    """Add up the rows of `values` that share a code."""
    out = np.zeros((max(size, 0), values.shape[1]))
    add_by_code(out, codes, values)
    return out


def add_by_code(double[:, ::1] out, const Py_ssize_t[::1] codes, const double[:, ::1] values):
    """Add each row of `values` to the row of `out` that its code names."""
    cdef Py_ssize_t i, j
    if codes.shape[0] != values.shape[0] or out.shape[1] != values.shape[1]:
        raise ValueError("the arrays differ in shape")
    check_codes(codes, out.shape[0])
    with nogil:
        for i in range(values.shape[0]):
            for j in range(values.shape[1]):
                out[codes[i], j] += values[i, j]


def add_rows(
    double[:, ::1] out,
    const Py_ssize_t[:] codes,
    const double[:] factors,
    const double[:, ::1] table,
    const Py_ssize_t[:] places,
):
    """For each i, add factors[i] × row places[i] of `table` to row codes[i] of `out`."""
    cdef Py_ssize_t i, j, width = out.shape[1]
    cdef double factor
    cdef double *target
    cdef const double *source
    if not codes.shape[0] == factors.shape[0] == places.shape[0] or table.shape[1] != width:
        raise ValueError("the arrays differ in shape")
    check_codes(np.ascontiguousarray(codes), out.shape[0])
    check_codes(np.ascontiguousarray(places), table.shape[0])
    with nogil:
        for i in range(codes.shape[0] if width else 0):
            factor, target, source = factors[i], &out[codes[i], 0], &table[places[i], 0]
            if factor != 0:
                for j in range(width):
                    target[j] += factor * source[j]


def summarise_squares(const double[:, :] values):
    """Three rows: each column's largest square, the sum of its squares, and the sum of theirs."""
    out_array = np.zeros((3, values.shape[1]))
    cdef double[:, ::1] out = out_array
    cdef Py_ssize_t i, j
    cdef double square
    with nogil:
        for i in range(values.shape[0]):
            for j in range(values.shape[1]):
                square = values[i, j] * values[i, j]
                out[0, j] = square if square > out[0, j] else out[0, j]
                out[1, j] += square
                out[2, j] += square * square
    return out_array


def cumulate_rows(double[:, ::1] out, const double[:, ::1] values, const double[:] factors):
    """Make row t of `out`, which may be `values`, the sum of factors × values up to row t."""
    cdef Py_ssize_t t, j, width = out.shape[1]
    if not out.shape[0] == values.shape[0] == factors.shape[0] or values.shape[1] != width:
        raise ValueError("the arrays differ in shape")
    cdef double[::1] total = np.zeros(width)
    cdef double factor
    with nogil:
        for t in range(out.shape[0]):
            factor = factors[t]
            for j in range(width):
                total[j] += factor * values[t, j]
                out[t, j] = total[j]


def add_running_sums(
    double[:, ::1] out, const double[:, ::1] by_switch, const double[::1] basis, bint until
):
    """Add to row t of `out` basis[t] × the sum of `by_switch` up to row t, or `until`: after it."""
    cdef Py_ssize_t step, t, j, times = out.shape[0], width = out.shape[1]
    if (by_switch.shape[0], by_switch.shape[1], basis.shape[0]) != (times + 1, width, times):
        raise ValueError("the arrays differ in shape")
    cdef double[::1] total = np.zeros(width)
    with nogil:
        for step in range(times):
            t = times - 1 - step if until else step
            for j in range(width):
                total[j] += by_switch[t + until, j]
                out[t, j] += basis[t] * total[j]


cdef class Entries:
    """A step process: entries bounds[t] to bounds[t + 1] switch at time t.

    The last range switches after every time. An entry counts from its switch on, or, in a
    process that runs `until`, only before it.
    """

    cdef const Py_ssize_t[::1] bounds, units
    cdef const double[::1] values
    cdef bint until
    cdef Py_ssize_t times

    def __init__(self, steps, Py_ssize_t size):
        self.bounds, self.units, self.values = steps.bounds, steps.units, steps.values
        self.until, self.times = steps.until, self.bounds.shape[0] - 2
        if self.times < 0 or self.units.shape[0] != self.values.shape[0]:
            raise ValueError("the arrays differ in length")
        check_bounds(self.bounds, self.units.shape[0])
        check_codes(self.units, size)

    cdef inline void foresee(self, Py_ssize_t e, const double[:, ::1] by_unit) noexcept nogil:
        """Load the row of a unit that comes soon after entry e, in the process's direction."""
        cdef Py_ssize_t j
        e += -AHEAD if self.until else AHEAD
        if 0 <= e < self.units.shape[0] and by_unit.shape[1]:
            for j in range(0, by_unit.shape[1], 8):
                prefetch(&by_unit[self.units[e], j])
            prefetch(&by_unit[self.units[e], by_unit.shape[1] - 1])

    cdef inline double switch(
        self, Py_ssize_t t, double sign, double *own, const double *other
    ) noexcept nogil:
        """Apply the entries of range t to `own`; return the change in Σ own × other."""
        cdef Py_ssize_t e
        cdef double change = 0
        for e in range(self.bounds[t], self.bounds[t + 1]):
            own[self.units[e]] += sign * self.values[e]
            change += sign * self.values[e] * other[self.units[e]]
        return change


def step_products(first, second, Py_ssize_t size):
    """At each time, the sum over units of the product of two step processes."""
    if first.until and not second.until:
        first, second = second, first
    cdef Entries a = Entries(first, size), b = Entries(second, size)
    if a.times != b.times:
        raise ValueError("the processes differ in their times")
    out_array = np.empty(a.times)
    cdef double[::1] out = out_array
    cdef double[:, ::1] state = np.zeros((2, size + 1))
    cdef double *of_a = &state[0, 0]
    cdef double *of_b = &state[1, 0]
    cdef double total = 0
    cdef Py_ssize_t t
    with nogil:
        # Each sum grows from the end at which it is empty, so that little cancels.
        if a.until:
            for t in range(a.times, 0, -1):
                total += b.switch(t, 1, of_b, of_a)
                total += a.switch(t, 1, of_a, of_b)
                out[t - 1] = total
        else:
            for t in range(b.times + 1 if b.until else 0):
                b.switch(t, 1, of_b, of_a)
            for t in range(a.times):
                total += b.switch(t, -1 if b.until else 1, of_b, of_a)
                total += a.switch(t, 1, of_a, of_b)
                out[t] = total
    return out_array


def switch_products(
    steps, const double[::1] values, const index[::1] switches, const index[::1] bounds
):
    """Σ over units of the products of two processes' entries, by the switch of each.

    The second is given by unit, as the arrays of a CSR matrix of units × switches.
    """
    cdef Entries a = Entries(steps, bounds.shape[0] - 1)
    cdef Py_ssize_t t, e, k, begin, end, count = a.times + 1, last = a.units.shape[0] - 1
    if switches.shape[0] != values.shape[0]:
        raise ValueError("the arrays differ in length")
    out_array = np.zeros((count, count))
    cdef double[:, ::1] out = out_array
    cdef double value
    with nogil:
        for t in range(count if values.shape[0] else 0):
            for e in range(a.bounds[t], a.bounds[t + 1]):
                prefetch(&bounds[a.units[min(e + 2 * AHEAD, last)]])
                k = bounds[a.units[min(e + AHEAD, last)]]
                prefetch(&values[0] + k)
                prefetch(&switches[0] + k)
                begin, end, value = bounds[a.units[e]], bounds[a.units[e] + 1], a.values[e]
                if begin < 0 or end > values.shape[0]:
                    raise ValueError("a bound lies outside its range")
                for k in range(begin, end):
                    if not 0 <= switches[k] < count:
                        raise ValueError("a code lies outside its range")
                    out[t, switches[k]] += value * values[k]
    return out_array


def step_covariance(steps, const double[:, ::1] influence):
    """At each time, the sum over units of a step process times the unit's influence."""
    cdef Entries a = Entries(steps, influence.shape[0])
    cdef Py_ssize_t step, t, e, j, q = influence.shape[1]
    out_array = np.empty((a.times, q))
    cdef double[:, ::1] out = out_array
    cdef double[::1] total = np.zeros(q)
    with nogil:
        for step in range(a.times):
            t = a.times - 1 - step if a.until else step
            for e in range(a.bounds[t + a.until], a.bounds[t + a.until + 1]):
                a.foresee(e, influence)
                for j in range(q):
                    total[j] += a.values[e] * influence[a.units[e], j]
            for j in range(q):
                out[t, j] = total[j]
    return out_array


def step_covariance_along(steps, const double[:, ::1] influence, const double[:, :] gradient):
    """Each row of `step_covariance` times that of `gradient`, without holding the first."""
    cdef Entries a = Entries(steps, influence.shape[0])
    cdef Py_ssize_t step, t, e, j, q = influence.shape[1]
    if gradient.shape[0] != a.times or gradient.shape[1] != q:
        raise ValueError("the arrays differ in shape")
    out_array = np.empty(a.times)
    cdef double[::1] out = out_array, total = np.zeros(q)
    cdef double product
    with nogil:
        for step in range(a.times):
            t = a.times - 1 - step if a.until else step
            for e in range(a.bounds[t + a.until], a.bounds[t + a.until + 1]):
                a.foresee(e, influence)
                for j in range(q):
                    total[j] += a.values[e] * influence[a.units[e], j]
            product = 0
            for j in range(q):
                product += total[j] * gradient[t, j]
            out[t] = product
    return out_array
