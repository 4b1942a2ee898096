"""The minimum of a quadratic with a lasso penalty.

Coordinate descent (Friedman et al., 2010, section 2.2) is quick while the columns are nearly
orthogonal. Otherwise an active-set method (Osborne, Presnell and Turlach, 2000) finishes.
"""

import numpy as np

from libc.math cimport copysign, fabs, hypot, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot, drot, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

# Duplicated columns make the curvature singular.
cdef double JITTER = 1e-9


def descend(
    const double[:, ::1] curvature,
    const double[::1] threshold,
    double[::1] slope,
    double[::1] params,
    double tol,
    int sweeps,
):
    """Minimise a quadratic plus Σ threshold × |params|, in place. Returns whether it settled.

    `slope` is minus the quadratic's gradient at `params`, and is kept so. It has settled when no
    move in a sweep changes its own slope by more than `tol`.
    """
    cdef int p = params.shape[0], one = 1, j
    cdef double own, pull, new, back, largest = 0
    if not p == curvature.shape[0] == curvature.shape[1] == threshold.shape[0] == slope.shape[0]:
        raise ValueError("the arrays differ in length")
    with nogil:
        while sweeps > 0:
            sweeps -= 1
            largest = 0
            for j in range(p):
                own = curvature[j, j]
                if own <= 0:
                    continue
                pull = slope[j] + own * params[j]
                if fabs(pull) <= threshold[j]:
                    new = 0
                else:
                    new = (pull - threshold[j] if pull > 0 else pull + threshold[j]) / own
                back = params[j] - new
                if back != 0:
                    params[j] = new
                    daxpy(&p, &back, <double *> &curvature[j, 0], &one, &slope[0], &one)
                    largest = max(largest, fabs(back) * own)
            if largest <= tol:
                break
    return largest <= tol


cdef class ActiveSet:
    """Coefficients that keep their signs, and the Cholesky factor of their curvature.

    Row i of `factor` is the factor's column i. One that has left has the sign zero, and a unit
    row and column there.
    """

    cdef const double[:, ::1] curvature
    cdef double[:, ::1] factor
    cdef Py_ssize_t[::1] column
    cdef double[::1] sign, work
    cdef int used, room

    def __init__(self, const double[:, ::1] curvature, int room):
        self.curvature, self.room, self.used = curvature, room, 0
        self.factor, self.column = np.empty((room, room)), np.empty(room, dtype=np.intp)
        self.sign, self.work = np.empty(room), np.empty(room)

    cdef bint start(self, const double[::1] params) noexcept nogil:
        """With those that are not zero. Returns whether their curvature has a factor."""
        cdef int i, j, failed
        cdef const double *row
        for j in range(params.shape[0]):
            if params[j] != 0:
                self.column[self.used], self.sign[self.used] = j, copysign(1, params[j])
                self.used += 1
        for i in range(self.used):
            row = &self.curvature[self.column[i], 0]
            for j in range(i, self.used):
                self.factor[i, j] = row[self.column[j]]
            self.factor[i, i] *= 1 + JITTER
        dpotrf("L", &self.used, &self.factor[0, 0], &self.room, &failed)
        return not failed

    cdef void divide(self, char *transposed, double *vector) noexcept nogil:
        cdef int one = 1
        dtrsv("L", transposed, "N", &self.used, &self.factor[0, 0], &self.room, vector, &one)

    cdef void enter(self, int j, double sign) noexcept nogil:
        cdef int i, one = 1, last = self.used
        cdef double own = self.curvature[j, j]
        cdef double *row = &self.work[0]
        for i in range(last):
            row[i] = self.curvature[j, self.column[i]] if self.sign[i] != 0 else 0
        self.divide("N", row)
        for i in range(last):
            self.factor[i, last] = row[i]
        self.factor[last, last] = sqrt(max(own - ddot(&last, row, &one, row, &one), 0) + JITTER * own)
        self.column[last], self.sign[last] = j, sign
        self.used += 1

    cdef void leave(self, int place) noexcept nogil:
        """Givens rotations fold its column into the later ones."""
        cdef int i, one = 1, count
        cdef double length, cosine, sine
        cdef double *leaving = &self.factor[place, 0]
        for i in range(place + 1, self.used):
            length, count = hypot(self.factor[i, i], leaving[i]), self.used - i
            cosine, sine = self.factor[i, i] / length, leaving[i] / length
            drot(&count, &self.factor[i, i], &one, leaving + i, &one, &cosine, &sine)
            leaving[i] = 0
        for i in range(place):
            self.factor[i, place] = 0
        leaving[place], self.sign[place] = 1, 0


def settle(
    const double[:, ::1] curvature,
    const double[::1] threshold,
    double[::1] slope,
    double[::1] params,
    double tol,
    int entries,
):
    """As `descend`, by linear solves. It stops early once `entries` coefficients have left zero.

    It has settled when no slope at a zero passes its threshold by more than `tol`.
    """
    cdef int p = params.shape[0], one = 1, i, j, first, before
    cdef double share, back
    cdef bint settled = False
    if not p == curvature.shape[0] == curvature.shape[1] == threshold.shape[0] == slope.shape[0]:
        raise ValueError("the arrays differ in length")
    if entries < 1:
        raise ValueError("room for an entry is needed")
    cdef ActiveSet active = ActiveSet(curvature, np.count_nonzero(params) + entries)
    cdef double[::1] sign = active.sign, pull = np.empty(active.room), step = np.empty(active.room)
    cdef Py_ssize_t[::1] column = active.column
    cdef double[::1] previous = np.array(params)
    if not active.start(params):
        return False
    with nogil:
        while True:
            for i in range(active.used):
                pull[i] = slope[column[i]] - sign[i] * threshold[column[i]] if sign[i] != 0 else 0
            # Go towards the minimum with these signs, dropping each coefficient that reaches zero.
            while True:
                step[:] = pull
                active.divide("N", &step[0])
                active.divide("T", &step[0])
                share, first = 1, -1
                for i in range(active.used):
                    j = column[i]
                    if threshold[j] > 0 and sign[i] * (params[j] + share * step[i]) < 0:
                        share, first = max(-params[j] / step[i], 0) if step[i] != 0 else 0, i
                for i in range(active.used):
                    params[column[i]] += share * step[i]
                    pull[i] *= 1 - share
                if first < 0:
                    break
                params[column[first]] = pull[first] = 0
                active.leave(first)
            for j in range(p):
                back, previous[j] = previous[j] - params[j], params[j]
                if back != 0:
                    daxpy(&p, &back, <double *> &curvature[j, 0], &one, &slope[0], &one)
            settled, before = True, active.used
            for j in range(p):
                if params[j] == 0 and fabs(slope[j]) > threshold[j] + tol and curvature[j, j] > 0:
                    settled = False
                    if active.used < active.room:
                        active.enter(j, copysign(1, slope[j]))
            if active.used == before:
                break
    return settled
