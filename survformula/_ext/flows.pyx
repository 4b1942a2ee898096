"""Linear recursions through time, for the influence on a product of matrices.

A unit holds a vector (u, r). Step t takes it to ((u, r) × steps[t], r), where `steps[t]` has a
column for each part of u. Then the entries `bounds[t]` to `bounds[t + 1]` are added to their
units. No matrix is inverted, since a step is singular whenever a state is emptied.
"""

import numpy as np

from libc.math cimport expm1, fabs, frexp, ldexp
from libc.string cimport memcpy, memset

from survformula._ext.checks cimport check_bounds, check_codes
from survformula._ext.prefetch cimport prefetch

cdef enum:
    MOST_TERMS = 30
    AHEAD = 8
    UNCACHED_LEVELS = 7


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


def by_unit(flow, Py_ssize_t size):
    """The entries' values that are not zero, as the arrays of a CSR matrix.

    Its rows are the units, and its columns the times · the entries' columns.
    """
    cdef Checked f = Checked(flow)
    cdef Py_ssize_t t, e, j, at, unit, width = f.width, last = f.units.shape[0] - 1
    check_codes(f.units, size)
    # Shifted by one, each unit's next free place ends as the bound of its row.
    bounds = np.zeros(size + 2, dtype=np.intp)
    cdef Py_ssize_t[::1] free = bounds
    with nogil:
        for e in range(last + 1):
            prefetch(&free[f.units[min(e + 2 * AHEAD, last)] + 2])
            at = 0
            for j in range(width):
                at += f.values[e, j] != 0
            free[f.units[e] + 2] += at
    np.cumsum(bounds, out=bounds)
    values, columns = np.empty(free[size + 1]), np.empty(free[size + 1], dtype=np.intp)
    if not len(values):
        return values, columns, bounds[: size + 1]
    cdef double[::1] value = values
    cdef Py_ssize_t[::1] column = columns
    with nogil:
        for t in range(f.count):
            for e in range(f.bounds[t], f.bounds[t + 1]):
                prefetch(&free[f.units[min(e + 2 * AHEAD, last)] + 1])
                at = free[f.units[min(e + AHEAD, last)] + 1]
                prefetch(&value[0] + at)
                prefetch(&column[0] + at)
                unit = f.units[e]
                at = free[unit + 1]
                for j in range(width):
                    if f.values[e, j] != 0:
                        value[at], column[at] = f.values[e, j], t * width + j
                        at += 1
                free[unit + 1] = at
    return values, columns, bounds[: size + 1]


cdef inline void fetch(const double *first, Py_ssize_t cells) noexcept nogil:
    cdef Py_ssize_t j
    for j in range((cells + 7) >> 3):
        prefetch(first + 8 * j)
    prefetch(first + cells - 1)


cdef inline void fetch_path(
    const double **levels, Py_ssize_t at, Py_ssize_t t, Py_ssize_t cells
) noexcept nogil:
    """The first products that take a unit from step `at` to t, which are too many to stay cached."""
    cdef Py_ssize_t level, node
    for level in range(UNCACHED_LEVELS if 0 < at <= t - (2 << UNCACHED_LEVELS) else 0):
        node = (at + (1 << level) - 1) >> level
        if node & 1:
            fetch(levels[level] + node * cells, cells)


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
                if e + 2 * AHEAD < f.units.shape[0]:
                    unit = f.units[e + 2 * AHEAD]
                    prefetch(&due[unit])
                    fetch(&held[unit, 0], width)
                    fetch_path(levels, due[f.units[e + AHEAD]], t, cells)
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


cdef void exponential(double *total, double *scratch, Py_ssize_t n) noexcept nogil:
    """In place: Taylor's series, with scaling and squaring. `scratch` holds three matrices."""
    cdef Py_ssize_t cells = n * n, i, k
    cdef int halvings = 0
    cdef double largest = 0
    cdef double *small = scratch
    cdef double *term = scratch + cells
    cdef double *work = scratch + 2 * cells
    for i in range(cells):
        largest += fabs(total[i])
    if 1 < largest < 1e308:
        frexp(largest, &halvings)
        for i in range(cells):
            total[i] = ldexp(total[i], -halvings)
    memcpy(small, total, cells * sizeof(double))
    memcpy(term, total, cells * sizeof(double))
    for k in range(2, MOST_TERMS):
        times(work, term, small, n, n, n)
        largest = 0
        for i in range(cells):
            term[i] = work[i] / k
            total[i] += term[i]
            largest += fabs(term[i])
        if largest < 1e-18:
            break
    # The identity is left out while squaring, or small rates would round away.
    for k in range(halvings):
        times(work, total, total, n, n, n)
        for i in range(cells):
            total[i] = 2 * total[i] + work[i]
    for i in range(n):
        total[i * n + i] += 1


def exponentiate(double[:, :, ::1] matrices):
    """Replace each square matrix by its exponential."""
    cdef Py_ssize_t n = matrices.shape[1], t
    if matrices.shape[2] != n or not n:
        raise ValueError("the matrices are not square")
    cdef double[::1] scratch = np.empty(3 * n * n)
    with nogil:
        for t in range(matrices.shape[0]):
            exponential(&matrices[t, 0, 0], &scratch[0], n)


def state_slopes(
    double[:, :, ::1] hazards,
    const Py_ssize_t[::1] left,
    const Py_ssize_t[::1] entered,
    const double[::1] start,
    Py_ssize_t state,
):
    """Entry `state` of start × Π exp(dA), where `hazards` is transitions × subjects × times.

    Each increment that is not zero is replaced by the derivative in it. Returns the derivatives
    in `start`, subjects × states. No transition may enter the state that it leaves.
    """
    cdef Py_ssize_t kinds = hazards.shape[0], count = hazards.shape[2], n = start.shape[0]
    cdef Py_ssize_t s, t, j, a, b, i, k, wide = 2 * n
    if not left.shape[0] == entered.shape[0] == kinds or not 0 <= state < n:
        raise ValueError("the arrays differ in shape")
    check_codes(left, n)
    check_codes(entered, n)
    ahead = np.zeros((hazards.shape[1], n))
    cdef double[:, ::1] onward = ahead, before = np.empty((count + 1, n))
    cdef double[::1] moving = np.empty(count), work = np.empty(n)
    cdef double[::1] block = np.empty(wide * wide), scratch = np.empty(3 * wide * wide)
    # By time: the one transition that moves, or -1 for none and -2 for several.
    cdef Py_ssize_t[::1] only = np.empty(count, dtype=np.intp)
    cdef double gap
    cdef double *v
    with nogil:
        for s in range(hazards.shape[1]):
            memcpy(&before[0, 0], &start[0], n * sizeof(double))
            for t in range(count):
                k = -1
                for j in range(kinds):
                    if hazards[j, s, t] != 0:
                        k = j if k == -1 else -2
                only[t] = k
                if k == -2:
                    memset(&block[0], 0, n * n * sizeof(double))
                    for j in range(kinds):
                        block[left[j] * n + entered[j]] += hazards[j, s, t]
                        block[left[j] * n + left[j]] -= hazards[j, s, t]
                    exponential(&block[0], &scratch[0], n)
                    times(&before[t + 1, 0], &before[t, 0], &block[0], 1, n, n)
                    continue
                for i in range(n):
                    before[t + 1, i] = before[t, i]
                if k >= 0:
                    moving[t] = -expm1(-hazards[k, s, t])
                    before[t + 1, entered[k]] += before[t, left[k]] * moving[t]
                    before[t + 1, left[k]] -= before[t, left[k]] * moving[t]
            # v holds the chance of ending in `state`, from each state just after t.
            v = &onward[s, 0]
            v[state] = 1
            for t in range(count - 1, -1, -1):
                k = only[t]
                if k >= 0:
                    gap = v[entered[k]] - v[left[k]]
                    hazards[k, s, t] = before[t + 1, left[k]] * gap
                    v[left[k]] += moving[t] * gap
                elif k == -2:
                    # With G the corner of exp([[A, vp], [0, A]]), the derivative of p exp(A) v
                    # along any E is the trace of EG (Van Loan 1978).
                    memset(&block[0], 0, wide * wide * sizeof(double))
                    for j in range(kinds):
                        for i in range(2):
                            a, b = left[j] + i * n, entered[j] + i * n
                            block[a * wide + b] += hazards[j, s, t]
                            block[a * wide + a] -= hazards[j, s, t]
                    for a in range(n):
                        for b in range(n):
                            block[a * wide + n + b] = v[a] * before[t, b]
                    exponential(&block[0], &scratch[0], wide)
                    for j in range(kinds):
                        a, b = left[j], entered[j]
                        if hazards[j, s, t] != 0:
                            hazards[j, s, t] = block[b * wide + n + a] - block[a * wide + n + a]
                    for a in range(n):
                        times(&work[a], &block[a * wide], v, 1, n, 1)
                    memcpy(v, &work[0], n * sizeof(double))
    return ahead
