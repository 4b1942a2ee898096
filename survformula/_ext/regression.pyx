"""The log-likelihood, score and information of a binary or multinomial logit, in one pass."""

import numpy as np

from libc.math cimport copysign, exp, fabs, log1p
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm

# Few enough rows to stay in cache, and for the product of their normalisers to stay finite.
cdef enum:
    BINARY_BLOCK = 512
    MULTINOMIAL_BLOCK = 64

# Up to this many columns, BLAS spends longer packing a block than multiplying it.
cdef enum:
    NARROW = 6


def logit_sums(
    const double[:, ::1] z,
    const double[:, ::1] y,
    const double[::1] weights,
    const double[:, ::1] coefficients,
    Py_ssize_t first,
    Py_ssize_t last,
):
    """Sum over rows `first` to `last`. `z` is columns by rows, `y` levels by rows."""
    cdef Py_ssize_t free = coefficients.shape[0], width = z.shape[0]
    cdef Py_ssize_t block = BINARY_BLOCK if free == 1 else MULTINOMIAL_BLOCK
    if (
        free < 1
        or (y.shape[0], y.shape[1], coefficients.shape[1]) != (free + 1, z.shape[1], width)
        or (weights is not None and weights.shape[0] != z.shape[1])
    ):
        raise ValueError("the arrays differ in shape")
    if first < 0 or last > z.shape[1]:
        raise ValueError("the rows lie outside their range")
    score = np.zeros((free, width))
    information = np.zeros((free, free, width, width))
    cdef double[:, ::1] score_view = score
    cdef double[:, :, :, ::1] information_view = information
    cdef double[:, ::1] eta = np.empty((free, block))
    cdef double[:, ::1] slope = np.empty((free, block))
    cdef double[::1] bend = np.empty(block)
    cdef double[:, ::1] columns = np.empty((width, block))
    cdef double[:, ::1] scaled = np.empty((width, block))
    cdef double[::1] ones = np.ones(block)
    cdef bint weighted = weights is not None
    cdef const double* w = &ones[0]
    cdef double loglik = 0
    cdef Py_ssize_t size, i, j, k, m

    with nogil:
        while first < last:
            size = min(block, last - first)
            if weighted:
                w = &weights[first]
            for j in range(width):
                memcpy(&columns[j, 0], &z[j, first], size * sizeof(double))
            for k in range(free):
                _predict(columns, &coefficients[k, 0], &eta[k, 0], size)
            if free == 1:
                loglik += _binary(
                    &eta[0, 0], &y[1, first], w, weighted, &slope[0, 0], &bend[0], size
                )
            else:
                loglik += _multinomial(eta, y, first, w, weighted, slope, size)
            _add_products(slope, columns, &score_view[0, 0], size)
            for k in range(free):
                for m in range(k + 1):
                    if free > 1:
                        for i in range(size):
                            bend[i] = w[i] * eta[k, i] * ((k == m) - eta[m, i])
                    for j in range(width):
                        _multiply(&columns[j, 0], &bend[0], &scaled[j, 0], size)
                    _add_products(scaled, columns, &information_view[k, m, 0, 0], size)
            first += size

    for k in range(free):
        for m in range(k):
            information[m, k] = information[k, m].T
    return loglik, score.ravel(), information.swapaxes(1, 2).reshape(score.size, score.size)


cdef double _binary(
    const double* eta,
    const double* y,
    const double* w,
    bint weighted,
    double* slope,
    double* bend,
    Py_ssize_t size,
) noexcept nogil:
    """Work from the odds of the less likely level, so that neither tail cancels."""
    cdef double loglik = 0, excess = 0, larger, smaller, miss
    cdef Py_ssize_t i
    for i in range(size):
        bend[i] = exp(-fabs(eta[i]))
    if weighted:
        for i in range(size):
            loglik -= w[i] * log1p(bend[i])
    for i in range(size):
        # The product of (1 + odds), less one: a block then needs a single logarithm.
        excess = excess * (1 + bend[i]) + bend[i]
        larger = 1 / (1 + bend[i])
        smaller = bend[i] * larger
        miss = y[i] - (0.5 + copysign(0.5, eta[i]))
        loglik += w[i] * miss * eta[i]
        slope[i] = w[i] * (miss + copysign(smaller, eta[i]))
        bend[i] = w[i] * smaller * larger
    return loglik if weighted else loglik - log1p(excess)


cdef double _multinomial(
    double[:, ::1] eta,
    const double[:, ::1] y,
    Py_ssize_t first,
    const double* w,
    bint weighted,
    double[:, ::1] slope,
    Py_ssize_t size,
) noexcept nogil:
    """Overwrite `eta` with the probabilities of the levels after the first."""
    cdef double loglik = 0, excess = 0, top, total, term
    cdef Py_ssize_t i, k, free = eta.shape[0]
    for i in range(size):
        top = 0
        for k in range(free):
            top = max(top, eta[k, i])
        term = -top * y[0, first + i]
        total = exp(-top)
        for k in range(free):
            term += (eta[k, i] - top) * y[k + 1, first + i]
            eta[k, i] = exp(eta[k, i] - top)
            total += eta[k, i]
        for k in range(free):
            eta[k, i] /= total
            slope[k, i] = w[i] * (y[k + 1, first + i] - eta[k, i])
        if weighted:
            term -= log1p(total - 1)
        else:
            excess = excess * total + (total - 1)
        loglik += w[i] * term
    return loglik - log1p(excess)


cdef void _predict(
    const double[:, ::1] columns, const double* coefficients, double* eta, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double coefficient
    for i in range(size):
        eta[i] = 0
    for j in range(columns.shape[0]):
        coefficient = coefficients[j]
        for i in range(size):
            eta[i] += coefficient * columns[j, i]


cdef inline void _multiply(
    const double* a, const double* b, double* product, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        product[i] = a[i] * b[i]


cdef void _add_products(
    double[:, ::1] a, double[:, ::1] b, double* total, Py_ssize_t size
) noexcept nogil:
    """total += a[:, :size] @ b[:, :size].T"""
    cdef int rows = a.shape[0], columns = b.shape[0], inner = size, stride = a.shape[1]
    cdef double one = 1
    cdef Py_ssize_t j, k
    if columns <= NARROW:
        for j in range(rows):
            for k in range(columns):
                total[j * columns + k] += _dot(&a[j, 0], &b[k, 0], size)
        return
    dgemm(
        b"T", b"N", &columns, &rows, &inner, &one,
        &b[0, 0], &stride, &a[0, 0], &stride, &one, total, &columns,
    )


cdef inline double _dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef double[8] lanes = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double total = 0
    cdef Py_ssize_t i, lane, whole = size // 8
    for i in range(whole):
        for lane in range(8):
            lanes[lane] += a[8 * i + lane] * b[8 * i + lane]
    for i in range(8 * whole, size):
        total += a[i] * b[i]
    for lane in range(8):
        total += lanes[lane]
    return total
