"""Linear recursions through time, for the influence on a product of matrices.

A unit holds a vector (u, r). Step t takes it to ((u, r) × steps[t], r), where `steps[t]` has a
column for each part of u. Then the entries `bounds[t]` to `bounds[t + 1]` are added to their
units. No matrix is inverted, since a step is singular whenever a state is emptied.
"""

import numpy as np

from libc.math cimport fabs, frexp, ldexp
from libc.string cimport memcpy

from survformula._ext.checks cimport check_bounds, check_codes

cdef enum:
    MOST_TERMS = 30


cdef inline void times(
    double *out, const double *a, const double *b, Py_ssize_t n, Py_ssize_t k, Py_ssize_t m
) noexcept nogil:
    """out (n × m) = a (n × k) × b (k × m)."""
    cdef Py_ssize_t i, j, h
    cdef double total
    for i in range(n):
        for j in range(m):
            total = 0
            for h in range(k):
                total += a[i * k + h] * b[h * m + j]
            out[i * m + j] = total


cdef inline void advance(
    double *held, const double *step, double *work, Py_ssize_t width, Py_ssize_t states
) noexcept nogil:
    cdef Py_ssize_t j
    times(work, held, step, 1, width, states)
    for j in range(states):
        held[j] = work[j]


cdef inline void compose(
    double *out, const double *first, const double *then, Py_ssize_t width, Py_ssize_t states
) noexcept nogil:
    cdef Py_ssize_t j
    times(out, first, then, width, states, states)
    for j in range(states * states, width * states):
        out[j] += then[j]


cdef class Checked:
    """A flow's arrays, whose shapes and bounds agree."""

    cdef const double[:, :, ::1] steps
    cdef const Py_ssize_t[::1] bounds, units
    cdef const double[:, ::1] values
    cdef Py_ssize_t count, width, states

    def __init__(self, flow):
        self.steps, self.bounds = flow.steps, flow.bounds
        self.units, self.values = flow.units, flow.values
        self.count, self.width = self.steps.shape[0], self.steps.shape[1]
        self.states = self.steps.shape[2]
        if (
            self.bounds.shape[0] != self.count + 1
            or self.values.shape[0] != self.units.shape[0]
            or self.values.shape[1] != self.width
            or not 0 < self.states <= self.width
        ):
            raise ValueError("the arrays differ in shape")
        check_bounds(self.bounds, self.units.shape[0])


def coarsen(flow, const Py_ssize_t[::1] kept):
    """The steps between the times `kept`, and each entry carried to the next of those times."""
    cdef Checked f = Checked(flow)
    cdef Py_ssize_t g, t, e, j, width = f.width, states = f.states, before = -1
    check_codes(kept, f.count)
    if (np.diff(kept) < 0).any():
        raise ValueError("the positions must not decrease")
    steps = np.zeros((kept.shape[0], width, states))
    values = np.array(f.values[: f.bounds[kept[kept.shape[0] - 1] + 1] if kept.shape[0] else 0])
    cdef double[:, :, ::1] onward = steps
    cdef double[:, ::1] carried = values
    cdef double[::1] work = np.empty(width * states)
    with nogil:
        for g in range(kept.shape[0]):
            for j in range(states):
                onward[g, j, j] = 1
            for t in range(kept[g], before, -1):
                for e in range(f.bounds[t], f.bounds[t + 1]):
                    advance(&carried[e, 0], &onward[g, 0, 0], &work[0], width, states)
                compose(&work[0], &f.steps[t, 0, 0], &onward[g, 0, 0], width, states)
                memcpy(&onward[g, 0, 0], &work[0], width * states * sizeof(double))
            before = kept[g]
    return steps, values


def sums_with(flow, const double[:, ::1] matrix):
    """At each time, Σ over units of matrix[unit] ⊗ u: times × columns × states."""
    cdef Checked f = Checked(flow)
    cdef Py_ssize_t t, e, q, j, width = f.width, states = f.states, columns = matrix.shape[1]
    check_codes(f.units, matrix.shape[0])
    sums = np.empty((f.count, columns, states))
    cdef double[:, :, ::1] out = sums
    cdef double[:, ::1] held = np.zeros((columns, width))
    cdef double[::1] work = np.empty(states)
    with nogil:
        for t in range(f.count):
            for q in range(columns):
                advance(&held[q, 0], &f.steps[t, 0, 0], &work[0], width, states)
            for e in range(f.bounds[t], f.bounds[t + 1]):
                for q in range(columns):
                    for j in range(width):
                        held[q, j] += matrix[f.units[e], q] * f.values[e, j]
            for q in range(columns):
                for j in range(states):
                    out[t, q, j] = held[q, j]
    return sums


def moments(flow, Py_ssize_t size):
    """At each time, Σ over units of u ⊗ u.

    The sum follows the recursion itself. A unit is brought up to date only when it has an entry,
    through a tree of the products of 2, 4, 8, … steps.
    """
    cdef Checked f = Checked(flow)
    cdef Py_ssize_t width = f.width, states = f.states, cells = width * states
    cdef Py_ssize_t t, e, i, j, h, at, level, unit, used = 0
    cdef double total
    cdef double *own
    cdef const double *added
    cdef const double *step
    cdef const double *levels[64]
    check_codes(f.units, size)
    sums = np.empty((f.count, states, states))
    if not f.count:
        return sums
    cdef double[:, :, ::1] out = sums
    cdef double[::1] tree = np.empty(f.count * cells), work = np.empty(cells)
    cdef double[:, ::1] held = np.zeros((size, width)), second = np.zeros((width, width))
    cdef Py_ssize_t[::1] due = np.zeros(size, dtype=np.intp)
    with nogil:
        levels[0], level = &f.steps[0, 0, 0], 1
        while f.count >> level:
            levels[level] = &tree[used]
            for i in range(f.count >> level):
                step = levels[level - 1] + 2 * i * cells
                compose(&tree[used], step, step + cells, width, states)
                used += cells
            level += 1
        for t in range(f.count):
            step = &f.steps[t, 0, 0]
            times(&work[0], &second[0, 0], step, width, width, states)
            for j in range(states):
                for i in range(states):
                    total = 0
                    for h in range(width):
                        total += step[h * states + i] * work[h * states + j]
                    second[i, j] = total
                for i in range(states, width):
                    second[i, j] = second[j, i] = work[i * states + j]
            for e in range(f.bounds[t], f.bounds[t + 1]):
                unit = f.units[e]
                own, added, at = &held[unit, 0], &f.values[e, 0], due[unit]
                while 0 < at <= t:  # Zero marks a unit that holds nothing yet.
                    level = 0
                    while not (at >> level) & 1 and at + (<Py_ssize_t> 2 << level) <= t + 1:
                        level += 1
                    advance(own, levels[level] + (at >> level) * cells, &work[0], width, states)
                    at += <Py_ssize_t> 1 << level
                due[unit] = t + 1
                for i in range(width):
                    if added[i] != 0:
                        for j in range(width):
                            total = added[i] * (own[j] + 0.5 * added[j])
                            second[i, j] += total
                            second[j, i] += total
                for i in range(width):
                    own[i] += added[i]
            for i in range(states):
                for j in range(states):
                    out[t, i, j] = second[i, j]
    return sums


def exponentiate(double[:, :, ::1] matrices):
    """Replace each square matrix by its exponential: Taylor's series, with scaling and squaring."""
    cdef Py_ssize_t n = matrices.shape[1], cells = n * n, t, i, k
    cdef int halvings
    cdef double largest
    cdef double *total
    if matrices.shape[2] != n or not n:
        raise ValueError("the matrices are not square")
    cdef double[::1] small = np.empty(cells), term = np.empty(cells), work = np.empty(cells)
    with nogil:
        for t in range(matrices.shape[0]):
            total, largest, halvings = &matrices[t, 0, 0], 0, 0
            for i in range(cells):
                largest += fabs(total[i])
            if 1 < largest < 1e308:
                frexp(largest, &halvings)
                for i in range(cells):
                    total[i] = ldexp(total[i], -halvings)
            memcpy(&small[0], total, cells * sizeof(double))
            memcpy(&term[0], total, cells * sizeof(double))
            for k in range(2, MOST_TERMS):
                times(&work[0], &term[0], &small[0], n, n, n)
                largest = 0
                for i in range(cells):
                    term[i] = work[i] / k
                    total[i] += term[i]
                    largest += fabs(term[i])
                if largest < 1e-18:
                    break
            # The identity is left out while squaring, or small rates would round away.
            for k in range(halvings):
                times(&work[0], total, total, n, n, n)
                for i in range(cells):
                    total[i] = 2 * total[i] + work[i]
            for i in range(n):
                total[i * n + i] += 1
