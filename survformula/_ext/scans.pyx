"""Look over a column in one pass, where NumPy would take several."""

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
