"""A linear recursion over the slots of each bin, and its transpose.

A bin's state has three blocks of K rows, and a column for each right-hand side. Slot m maps
the state after it to the first two blocks before it, by `steps[m]`; the third stays as it is.
"""

import numpy as np

from libc.string cimport memcpy, memset


cdef check(steps, bounds, state, added, Py_ssize_t blocks, out):
    slots, moving, size = steps.shape
    columns = state.shape[2]
    if not (
        3 * moving == 2 * size
        and state.shape[:2] == (len(bounds) - 1, size)
        and 0 <= bounds.min() <= bounds.max() <= slots
        and (added is None or added.shape == (slots, blocks * size // 3, columns))
        and (out is None or out.shape == (slots, min(out.shape[1], size), columns))
    ):
        raise ValueError("the arrays differ in shape")


cdef inline void add_scaled(double *total, const double *row, double by, Py_ssize_t c) noexcept nogil:
    cdef Py_ssize_t j
    if by != 0:
        for j in range(c):
            total[j] += by * row[j]


def backward(steps, bounds, state, sources not None, out):
    """Take `state`, in place, from each bin's end to its start, adding `sources` on the way.

    `out`, unless None, receives the leading rows of the state after each slot.
    """
    check(steps, bounds, state, sources, 2, out)
    cdef const double[:, :, ::1] step = steps, source = sources
    cdef const Py_ssize_t[::1] edge = bounds
    cdef double[:, :, ::1] now = state, kept = out
    cdef Py_ssize_t b, m, i, j, moving = step.shape[1], size = step.shape[2], c = now.shape[2]
    cdef double[:, ::1] before = np.empty((moving, c))
    cdef bint keeps = out is not None
    with nogil:
        for b in range(now.shape[0] if c else 0):
            for m in range(edge[b + 1] - 1, edge[b] - 1, -1):
                if keeps:
                    memcpy(&kept[m, 0, 0], &now[b, 0, 0], kept.shape[1] * c * sizeof(double))
                memcpy(&before[0, 0], &source[m, 0, 0], moving * c * sizeof(double))
                for i in range(moving):
                    for j in range(size):
                        add_scaled(&before[i, 0], &now[b, j, 0], step[m, i, j], c)
                memcpy(&now[b, 0, 0], &before[0, 0], moving * c * sizeof(double))


def forward(steps, bounds, state, loads, out):
    """The transpose: take a linear function of each bin's starting state to one of its last.

    `loads`, unless None, adds a function of the first block after each slot. `out`, unless
    None, receives the leading rows of the function before each slot.
    """
    check(steps, bounds, state, loads, 1, out)
    cdef const double[:, :, ::1] step = steps, load = loads
    cdef const Py_ssize_t[::1] edge = bounds
    cdef double[:, :, ::1] now = state, kept = out
    cdef Py_ssize_t b, m, i, j, moving = step.shape[1], size = step.shape[2], c = now.shape[2]
    cdef double[:, ::1] before = np.empty((moving, c))
    cdef bint keeps = out is not None, loaded = loads is not None
    with nogil:
        for b in range(now.shape[0] if c else 0):
            for m in range(edge[b], edge[b + 1]):
                if keeps:
                    memcpy(&kept[m, 0, 0], &now[b, 0, 0], kept.shape[1] * c * sizeof(double))
                memcpy(&before[0, 0], &now[b, 0, 0], moving * c * sizeof(double))
                memset(&now[b, 0, 0], 0, moving * c * sizeof(double))
                if loaded:
                    memcpy(&now[b, 0, 0], &load[m, 0, 0], (size - moving) * c * sizeof(double))
                for i in range(moving):
                    for j in range(size):
                        add_scaled(&now[b, j, 0], &before[i, 0], step[m, i, j], c)
