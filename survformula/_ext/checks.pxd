# The kernels run without bounds checks, so each passes its index arrays through these first.


cdef inline int check_codes(const Py_ssize_t[::1] codes, Py_ssize_t size) except -1:
    """Refuse a code outside 0 <= code < size."""
    cdef Py_ssize_t i
    cdef bint outside = size < 0
    with nogil:
        for i in range(codes.shape[0]):
            outside |= <size_t> codes[i] >= <size_t> size
    if outside:
        raise ValueError("a code lies outside its range")
    return 0


cdef inline int check_bounds(const Py_ssize_t[::1] bounds, Py_ssize_t total) except -1:
    """Refuse bounds that do not cut 0 to `total` into consecutive ranges."""
    cdef Py_ssize_t i, last = bounds.shape[0] - 1
    cdef bint wrong = last < 0 or bounds[0] != 0 or bounds[last] != total
    for i in range(last):
        wrong |= bounds[i] > bounds[i + 1]
    if wrong:
        raise ValueError("the bounds do not cut the array into ranges")
    return 0


cdef inline const double *first_cell(const double[:, ::1] values) noexcept nogil:
    """Where a matrix starts, or NULL if it has no cells, as with the null model's design."""
    return &values[0, 0] if values.shape[0] and values.shape[1] else NULL
