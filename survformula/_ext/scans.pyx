"""Go down columns in one pass, where NumPy would take several."""

from libc.math cimport INFINITY, fabs


def is_ordinary(const double[:] values, double unwanted):
    """Whether every value is finite, and none is `unwanted`."""
    cdef Py_ssize_t i
    cdef bint ordinary = True
    with nogil:
        for i in range(values.shape[0]):
            if not fabs(values[i]) < INFINITY or values[i] == unwanted:
                ordinary = False
                break
    return ordinary


def merge_positions(
    const double[:] ordered, const double[:] values, bint right, Py_ssize_t[::1] out
):
    """Fill `out` as `searchsorted` would. Returns False, unfinished, unless `values` increase."""
    cdef Py_ssize_t i, at = 0, size = ordered.shape[0]
    cdef double value, last = -INFINITY
    cdef bint increasing = True
    if out.shape[0] != values.shape[0]:
        raise ValueError("out needs a place for each value.")
    with nogil:
        for i in range(values.shape[0]):
            value = values[i]
            if not value >= last:
                increasing = False
                break
            while at < size and (ordered[at] <= value if right else ordered[at] < value):
                at += 1
            out[i], last = at, value
    return increasing


def running_sums(const double[:, ::1] values, double[:, ::1] out):
    """Fill `out` with the sums down the columns, after a first row of zeros."""
    cdef Py_ssize_t i, j
    if out.shape[0] != values.shape[0] + 1 or out.shape[1] != values.shape[1]:
        raise ValueError("out needs the columns of values, and one row more.")
    with nogil:
        for j in range(out.shape[1]):
            out[0, j] = 0
        for i in range(values.shape[0]):
            for j in range(values.shape[1]):
                out[i + 1, j] = out[i, j] + values[i, j]
