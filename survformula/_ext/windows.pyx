"""Partial likelihoods of many windows of time, each at coefficients of its own.

`rows` and `windows` are the `Rows` and `Windows` of the time-varying Cox model. Window g weighs
an event at time t by ω_g(t), and gives row i the risk base_i × exp(x_i[:m] · coefficients[g]).
A window costs one pass over the rows that are at risk in it.
"""

import numpy as np

cimport cython
from libc.math cimport exp, log
from libc.string cimport memset

from survformula._ext.checks cimport check_bounds, check_codes

# Delayed entry subtracts. A difference below this share of its terms is summed afresh.
cdef double CANCELLATION = 1e-4
# An event on a window's edge is inside it, whatever the rounding.
cdef double EDGE = 1e-12

cdef enum:
    EPANECHNIKOV, UNIFORM, HAT

cdef enum:
    # So many rows stay in the cache while they are read again.
    BLOCK = 128
    # From so many values on, NumPy's vectorised exp repays taking the GIL.
    MANY = 2048
    # The residuals take the risks of about so many pairs of row and window at once.
    PAIRS = 32768

SHAPES = {"epanechnikov": EPANECHNIKOV, "uniform": UNIFORM, "hat": HAT}


@cython.final
cdef class Weigher:
    """The windows' weight functions, which are one at their centres."""

    cdef const double[::1] lower, centre, upper, times
    cdef const Py_ssize_t[::1] slot_bounds
    cdef int shape

    def __init__(self, sets, windows):
        self.lower, self.centre, self.upper = windows.lower, windows.centre, windows.upper
        self.times, self.slot_bounds = windows.clock.positions(sets.times), sets.slot_bounds
        self.shape = SHAPES[windows.shape]
        check_bounds(self.slot_bounds, self.times.shape[0])
        if not self.lower.shape[0] == self.centre.shape[0] == self.upper.shape[0]:
            raise ValueError("the arrays differ in length")
        if not np.all(np.less_equal(self.lower, self.upper)):
            raise ValueError("a window's upper end lies outside its range")

    cdef inline double at(self, Py_ssize_t g, Py_ssize_t slot) noexcept nogil:
        cdef double gap = self.times[slot] - self.centre[g]
        cdef double u = gap / ((self.upper[g] if gap > 0 else self.lower[g]) - self.centre[g])
        if self.shape == UNIFORM:
            return 1
        return max(1 - (u if self.shape == HAT else u * u), 0.0)

    cdef inline Py_ssize_t find(self, Py_ssize_t stratum, double time) noexcept nogil:
        """The stratum's first slot after `time`."""
        cdef Py_ssize_t middle, left = self.slot_bounds[stratum]
        cdef Py_ssize_t right = self.slot_bounds[stratum + 1]
        while left < right:
            middle = (left + right) >> 1
            if self.times[middle] <= time:
                left = middle + 1
            else:
                right = middle
        return left

    cdef inline Py_ssize_t first(self, Py_ssize_t g, Py_ssize_t stratum) noexcept nogil:
        return self.find(stratum, self.lower[g] - EDGE * (self.centre[g] - self.lower[g]))

    cdef inline Py_ssize_t last(self, Py_ssize_t g, Py_ssize_t stratum) noexcept nogil:
        return self.find(stratum, self.upper[g] + EDGE * (self.upper[g] - self.centre[g]))


@cython.final
cdef class Exponentials:
    """A buffer of linear predictors, which `take` turns into relative risks."""

    cdef object array
    cdef double[::1] values

    def __init__(self, Py_ssize_t size):
        self.values = self.array = np.empty(size + 1)

    cdef int take(self, Py_ssize_t begin, Py_ssize_t end) except -1 nogil:
        cdef Py_ssize_t i
        cdef double *values = &self.values[0]
        if end - begin < MANY:
            for i in range(begin, end):
                values[i] = exp(values[i])
            return 0
        with gil:
            part = self.array[begin:end]
            with np.errstate(all="ignore"):
                np.exp(part, out=part)
        return 0


cdef inline Py_ssize_t first_above(
    const Py_ssize_t *values, Py_ssize_t left, Py_ssize_t right, Py_ssize_t bound
) noexcept nogil:
    cdef Py_ssize_t middle
    while left < right:
        middle = (left + right) >> 1
        if values[middle] <= bound:
            left = middle + 1
        else:
            right = middle
    return left


cdef inline double dot(const double *a, const double *b, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = a[0] * b[0]
    for j in range(1, m):
        total += a[j] * b[j]
    return total


cdef inline double sum_of(const double *values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef double found = 0
    for i in range(0, count - 3, 4):
        found += (values[i] + values[i + 1]) + (values[i + 2] + values[i + 3])
    for i in range(count - count % 4, count):
        found += values[i]
    return found


cdef inline void add_scaled(double *total, const double *row, double by, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        total[j] += by * row[j]


cdef inline void add_outer(
    double *total, const double *row, double by, Py_ssize_t m, Py_ssize_t p
) noexcept nogil:
    """Add the first m rows of by × row row'."""
    cdef Py_ssize_t j
    for j in range(m):
        add_scaled(total + j * p, row, by * row[j], p)


cdef inline void add_row(double *sums, const double *row, double by, Py_ssize_t p) noexcept nogil:
    sums[0] += by
    add_scaled(sums + 1, row, by, p)


cdef inline void add_rows(
    double *total, const double *x, const double *by, Py_ssize_t count, Py_ssize_t p
) noexcept nogil:
    """Add each row of x times its `by`: four at once, since each sum waits for the one before."""
    cdef Py_ssize_t i, j
    cdef double a = 0, b = 0, c = 0, d = 0
    if p == 1:
        for i in range(0, count - 3, 4):
            a, b = a + by[i] * x[0], b + by[i + 1] * x[1]
            c, d = c + by[i + 2] * x[2], d + by[i + 3] * x[3]
            x += 4
        total[0] += (a + b) + (c + d)
    else:
        for i in range(0, count - 3, 4):
            a, b, c, d = by[i], by[i + 1], by[i + 2], by[i + 3]
            for j in range(p):
                total[j] += (a * x[j] + b * x[p + j]) + (c * x[2 * p + j] + d * x[3 * p + j])
            x += 4 * p
    for i in range(count % 4):
        add_scaled(total, x + i * p, by[count - count % 4 + i], p)


cdef int check_rows(rows, Py_ssize_t m) except -1:
    sets, (n, p) = rows.sets, rows.x.shape
    if not (
        n == len(rows.base) == len(rows.event) == len(sets.lo) == len(sets.hi)
        and len(sets.times) == len(rows.slot_events) == len(rows.slot_x)
        and len(sets.row_bounds) == len(sets.slot_bounds)
        and 0 < m <= p == rows.slot_x.shape[1]
    ):
        raise ValueError("the arrays differ in shape")
    return check_bounds(sets.row_bounds, n)


@cython.final
cdef class Window:
    """One window in one stratum: the slots `first` to `last`, and their risk sets.

    Most rows are at risk throughout a window, and so can be summed once for all its slots.
    """

    cdef const Py_ssize_t[::1] lo, hi, row_bounds
    # `varying` is the first m columns of x.
    cdef const double[:, ::1] x, varying
    cdef const double[::1] base
    cdef Exponentials exponentials
    cdef double[::1] risk, joined
    # By slot from `first`: S0, then the mean of x.
    cdef double[:, ::1] sums
    # The first rows of S2, over those at risk throughout.
    cdef double[:, ::1] squares
    cdef Py_ssize_t m, p, first, last, first_row, last_row
    # The rows from here on outlast the window.
    cdef Py_ssize_t lasting
    cdef bint delayed

    def __init__(self, rows, Py_ssize_t m, Py_ssize_t longest, bint squares):
        sets = rows.sets
        self.lo, self.hi, self.row_bounds = sets.lo, sets.hi, sets.row_bounds
        self.x, self.base, self.m, self.p = rows.x, rows.base, m, rows.x.shape[1]
        check_rows(rows, m)
        self.delayed = sets.start is not None
        self.varying = np.ascontiguousarray(rows.x[:, :m])
        self.exponentials = Exponentials(len(sets.lo))
        self.risk, self.joined = self.exponentials.values, np.empty(longest + 1)
        self.sums = np.empty((longest + 1, self.p + 1))
        self.squares = np.empty((m if squares else 0, self.p))

    cdef int weigh(self, const double *beta) except -1 nogil:
        """Set the rows' `risk`: zero for one who is in none of the window's risk sets."""
        cdef Py_ssize_t i, m = self.m, begin = self.first_row, end = self.last_row
        cdef const double *x = &self.varying[0, 0]
        cdef const double *base = &self.base[0]
        cdef double *risk = &self.risk[0]
        cdef double slope = beta[0]
        if m == 1:
            for i in range(begin, end):
                risk[i] = x[i] * slope
        else:
            for i in range(begin, end):
                risk[i] = dot(x + i * m, beta, m)
        self.exponentials.take(begin, end)
        for i in range(begin, end):
            risk[i] *= base[i]
        if self.delayed:
            for i in range(begin, end):
                if self.lo[i] >= min(self.last, self.hi[i]):
                    risk[i] = 0
        return 0

    cdef void add_lasting(self, double *sums) noexcept nogil:
        """Add the rows that outlast the window to `sums`, and set `squares`."""
        cdef Py_ssize_t i, j, count, begin = self.lasting, p = self.p, m = self.m
        cdef double[BLOCK] by
        cdef const double *x
        cdef const double *varying
        cdef const double *risk
        for j in range(self.squares.shape[0]):
            memset(&self.squares[j, 0], 0, p * sizeof(double))
        while begin < self.last_row:
            count = min(<Py_ssize_t> BLOCK, self.last_row - begin)
            x, varying, risk = &self.x[begin, 0], &self.varying[begin, 0], &self.risk[begin]
            sums[0] += sum_of(risk, count)
            add_rows(sums + 1, x, risk, count, p)
            for j in range(self.squares.shape[0]):
                for i in range(count):
                    by[i] = risk[i] * varying[i * m + j]
                if self.delayed:
                    for i in range(count):
                        by[i] *= self.lo[begin + i] <= self.first
                add_rows(&self.squares[j, 0], x, by, count, p)
            begin += count

    cdef int fill(self, Py_ssize_t stratum, const double *coefficients) except -1 nogil:
        cdef Py_ssize_t i, j, k, p = self.p, first = self.first, last = self.last
        cdef Py_ssize_t width = p + 1, size = last - first
        cdef const double *x = &self.x[0, 0]
        cdef const Py_ssize_t *lo = &self.lo[0]
        cdef const Py_ssize_t *hi = &self.hi[0]
        cdef double *sums = &self.sums[0, 0]
        cdef double *risk = &self.risk[0]
        cdef double over, peak = 0
        memset(sums, 0, (size + 1) * width * sizeof(double))
        self.last_row = self.row_bounds[stratum + 1]
        self.first_row = first_above(hi, self.row_bounds[stratum], self.last_row, first)
        self.lasting = first_above(hi, self.first_row, self.last_row, last - 1)
        self.weigh(coefficients)
        for i in range(self.first_row, self.lasting):
            add_row(sums + (min(hi[i], last) - 1 - first) * width, x + i * p, risk[i], p)
        self.add_lasting(sums + (size - 1) * width)
        if self.delayed:
            for k in range(size):
                self.joined[k] = sums[k * width]
            for i in range(self.first_row, self.last_row):
                if first < lo[i] < last:
                    add_row(sums + (lo[i] - 1 - first) * width, x + i * p, -risk[i], p)
        for k in range(size - 1, -1, -1):
            add_scaled(sums + k * width, sums + (k + 1) * width, 1, width)
            if self.delayed:
                peak = max(peak, sums[(k + 1) * width] + self.joined[k])
                if sums[k * width] < CANCELLATION * peak:
                    memset(sums + k * width, 0, width * sizeof(double))
                    for i in range(self.first_row, self.last_row):
                        if lo[i] <= first + k < hi[i]:
                            add_row(sums + k * width, x + i * p, risk[i], p)
                    peak = sums[k * width]
        for k in range(size):
            over = 1 / sums[k * width] if sums[k * width] != 0 else 0
            for j in range(1, width):
                sums[k * width + j] *= over
        return 0


cdef Py_ssize_t longest_range(Weigher weigher):
    cdef Py_ssize_t g, s, longest = 0
    if weigher.slot_bounds.shape[0] > 16:
        return np.diff(weigher.slot_bounds).max()
    for g in range(weigher.centre.shape[0]):
        for s in range(weigher.slot_bounds.shape[0] - 1):
            longest = max(longest, weigher.last(g, s) - weigher.first(g, s))
    return longest


def window_sums(rows, windows, const double[:, ::1] coefficients, bint pooled):
    """Each window's log-likelihood, its score, and the first m rows of its information.

    The log-likelihood leaves out the events' log base. With `pooled` there follow two sums over
    the windows, from which their total information is had: each row's expected events, and
    the weighted outer products of the means.
    """
    cdef Weigher weigher = Weigher(rows.sets, windows)
    cdef Py_ssize_t count = coefficients.shape[0], m = coefficients.shape[1]
    cdef Py_ssize_t longest = longest_range(weigher)
    cdef Window window = Window(rows, m, longest, True)
    cdef Py_ssize_t g, s, k, i, first, last, end, p = window.p
    cdef const double[::1] events = rows.slot_events
    cdef const double[:, ::1] event_x = rows.slot_x
    if count != weigher.centre.shape[0]:
        raise ValueError("the arrays differ in shape")
    out = (
        np.zeros(count),
        np.zeros((count, p)),
        np.zeros((count, m, p)),
        np.zeros(window.x.shape[0] if pooled else 0),
        np.zeros((p, p)),
    )
    cdef double[::1] loglik = out[0], expected = out[3], through = np.zeros(longest + 1)
    cdef double[::1] rate = np.zeros(longest + 1)
    cdef double[:, ::1] score = out[1], squares = out[4]
    cdef double[:, :, ::1] information = out[2]
    cdef double omega, weight, exposure, whole
    cdef double *sums
    with nogil:
        for g in range(count):
            for s in range(weigher.slot_bounds.shape[0] - 1):
                first = window.first = weigher.first(g, s)
                last = window.last = weigher.last(g, s)
                if first == last:
                    continue
                window.fill(s, &coefficients[g, 0])
                for k in range(first, last):
                    omega = weigher.at(g, k)
                    weight, sums = omega * events[k], &window.sums[k - first, 0]
                    rate[k - first] = weight / sums[0] if weight > 0 else 0
                    through[k - first + 1] = through[k - first] + rate[k - first]
                    if weight > 0:
                        loglik[g] += omega * dot(&event_x[k, 0], &coefficients[g, 0], m)
                        loglik[g] -= weight * log(sums[0])
                        add_scaled(&score[g, 0], &event_x[k, 0], omega, p)
                        add_scaled(&score[g, 0], sums + 1, -weight, p)
                        add_outer(&information[g, 0, 0], sums + 1, -weight, m, p)
                        if pooled:
                            add_outer(&squares[0, 0], sums + 1, weight, p, p)
                whole = through[last - first]
                add_scaled(&information[g, 0, 0], &window.squares[0, 0], whole, m * p)
                if pooled:
                    for i in range(window.lasting, window.last_row):
                        expected[i] += whole * window.risk[i] * (window.lo[i] <= first)
                end = window.last_row if window.delayed else window.lasting
                for i in range(window.first_row, end):
                    if i >= window.lasting and not first < window.lo[i] < last:
                        continue
                    exposure = through[min(window.hi[i], last) - first]
                    if first < window.lo[i] < last:
                        exposure -= through[window.lo[i] - first]
                        if exposure < CANCELLATION * through[window.lo[i] - first]:
                            exposure = 0
                            for k in range(window.lo[i], min(window.hi[i], last)):
                                exposure += rate[k - first]
                    exposure *= window.risk[i]
                    add_outer(&information[g, 0, 0], &window.x[i, 0], exposure, m, p)
                    if pooled:
                        expected[i] += exposure
    return out


def table_ranges(sets, windows):
    """`first` and `bounds` of the windows' tables.

    With w = window × strata + stratum, the entries from `bounds[w]` to `bounds[w + 1]` are for the
    slots from `first[w]` on.
    """
    cdef Weigher weigher = Weigher(sets, windows)
    cdef Py_ssize_t w, count = weigher.centre.shape[0], strata = weigher.slot_bounds.shape[0] - 1
    first_array = np.empty(count * strata, dtype=np.intp)
    bounds_array = np.zeros(count * strata + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] first = first_array, bounds = bounds_array
    for w in range(count * strata):
        first[w] = weigher.first(w // strata, w % strata)
        bounds[w + 1] = bounds[w] + weigher.last(w // strata, w % strata) - first[w]
    return first_array, bounds_array


def fill_tables(rows, tables, Py_ssize_t share, Py_ssize_t shares):
    """Running sums over each window's slots, from which any row's residuals can be read.

    It fills every `shares`-th window from `share` on, in arrays that start at zero. A row of
    `sums` holds Σ ω dN/S0, then Σ ω E dN/S0, then the slot's own mean E and ω dN/S0. If there are
    `extras`, a row of them holds Σ ω dN/S0², and the slot's own ω/S0.
    """
    cdef Weigher weigher = Weigher(rows.sets, tables.windows)
    cdef const double[:, ::1] coefficients = tables.coefficients
    cdef Py_ssize_t count = coefficients.shape[0], strata = weigher.slot_bounds.shape[0] - 1
    cdef Window window = Window(rows, coefficients.shape[1], longest_range(weigher), False)
    cdef Py_ssize_t w, k, entry, p = window.p
    cdef const double[::1] events = rows.slot_events
    ranges = table_ranges(rows.sets, tables.windows)
    cdef const Py_ssize_t[::1] first = ranges[0], bounds = ranges[1]
    cdef double[:, ::1] table = tables.sums, extras = tables.extras
    cdef bint baseline = extras.shape[0] > 0
    if not (
        count == weigher.centre.shape[0]
        and (table.shape[0], table.shape[1]) == (bounds[count * strata], 2 * p + 2)
        and (extras.shape[0], extras.shape[1]) == (table.shape[0] * baseline, 2)
        and 0 <= share < shares
    ):
        raise ValueError("the arrays differ in shape")
    cdef double over, jump
    cdef double *sums
    with nogil:
        for w in range(count * strata):
            if bounds[w] == bounds[w + 1] or (w // strata) % shares != share:
                continue
            window.first, window.last = first[w], first[w] + bounds[w + 1] - bounds[w]
            window.fill(w % strata, &coefficients[w // strata, 0])
            for k in range(window.first, window.last):
                entry, sums = bounds[w] + k - first[w], &window.sums[k - first[w], 0]
                over = 1 / sums[0] if events[k] > 0 else 0
                jump = weigher.at(w // strata, k) * over
                if k > first[w]:
                    add_scaled(&table[entry, 0], &table[entry - 1, 0], 1, p + 1)
                add_row(&table[entry, 0], sums + 1, jump * events[k], p)
                add_scaled(&table[entry, p + 1], sums + 1, 1, p)
                table[entry, 2 * p + 1] = jump * events[k]
                if baseline:
                    extras[entry, 0] = extras[entry - 1, 0] if k > first[w] else 0
                    extras[entry, 0] += jump * events[k] * over
                    extras[entry, 1] = jump


@cython.final
cdef class Pairs:
    """For a batch of rows: the windows in which each is at risk, and its relative risk in them.

    Those of the batch's row c are at `ends[c]` to `ends[c + 1]`.
    """

    cdef const double[:, ::1] x, coefficients
    cdef const Py_ssize_t[::1] lo, hi, first, bounds
    cdef Py_ssize_t[::1] window, ends
    cdef Exponentials risks
    cdef Py_ssize_t batch, strata

    def __init__(self, rows, tables, Py_ssize_t nrows):
        self.x, self.lo, self.hi = rows.x, rows.sets.lo, rows.sets.hi
        self.coefficients, self.first = tables.coefficients, tables.first
        self.bounds, self.strata = tables.bounds, len(rows.sets.slot_bounds) - 1
        count = max(len(tables.coefficients), 1)
        self.batch = max(min(PAIRS // count, nrows), 1)
        self.window = np.empty(self.batch * count, dtype=np.intp)
        self.ends = np.zeros(self.batch + 1, dtype=np.intp)
        self.risks = Exponentials(self.batch * count)

    cdef int fill(
        self, const Py_ssize_t *rows, const Py_ssize_t *stratum, Py_ssize_t left
    ) except -1 nogil:
        cdef Py_ssize_t c, g, w, lo, hi, pair = 0, strata = self.strata
        cdef Py_ssize_t count = self.coefficients.shape[0], m = self.coefficients.shape[1]
        cdef const Py_ssize_t *first = &self.first[0]
        cdef const Py_ssize_t *bounds = &self.bounds[0]
        cdef const double *beta = &self.coefficients[0, 0]
        cdef const double *x
        cdef double *predictor = &self.risks.values[0]
        cdef Py_ssize_t *window = &self.window[0]
        for c in range(min(self.batch, left)):
            x, lo, hi = &self.x[rows[c], 0], self.lo[rows[c]], self.hi[rows[c]]
            for g in range(count):
                w = g * strata + stratum[c]
                if max(lo, first[w]) < min(hi, first[w] + bounds[w + 1] - bounds[w]):
                    window[pair], predictor[pair] = g, dot(x, beta + g * m, m)
                    pair += 1
            self.ends[c + 1] = pair
        return self.risks.take(0, pair)


def window_residuals(rows, tables, const Py_ssize_t[::1] chosen, bint scores, bint summed):
    """The `chosen` rows' residuals ∫ ω dM, or with `scores` ∫ ω (x − E) dM.

    The result is rows × windows × columns; with `summed`, the windows are added up into one.
    """
    sets = rows.sets
    cdef Weigher weigher = Weigher(sets, tables.windows)
    cdef const double[:, ::1] x = rows.x, table = tables.sums, coefficients = tables.coefficients
    cdef const double[::1] base = rows.base, event = rows.event
    cdef const Py_ssize_t[::1] lo = sets.lo, hi = sets.hi, first = tables.first
    cdef const Py_ssize_t[::1] bounds = tables.bounds
    cdef const Py_ssize_t[::1] stratum = np.searchsorted(sets.row_bounds, chosen, "right") - 1
    cdef Py_ssize_t count = coefficients.shape[0], m = coefficients.shape[1], p = x.shape[1]
    cdef Py_ssize_t g, c, i, k, w, size, leave, enter, strata = weigher.slot_bounds.shape[0] - 1
    if not (
        table.shape[1] == 2 * p + 2
        and count == weigher.centre.shape[0]
        and first.shape[0] == bounds.shape[0] - 1 == count * strata
    ):
        raise ValueError("the arrays differ in shape")
    check_rows(rows, m)
    check_codes(chosen, x.shape[0])
    check_bounds(bounds, table.shape[0])
    out_array = np.zeros((chosen.shape[0], 1 if summed else count, p if scores else 1))
    cdef double[:, :, ::1] out = out_array
    cdef double risk, residual, residuals, jump, exposure, before
    cdef bint afresh
    cdef double *target
    cdef Pairs pairs = Pairs(rows, tables, chosen.shape[0])
    cdef Py_ssize_t pair, place
    with nogil:
        for c in range(chosen.shape[0]):
            i, place, residuals = chosen[c], c % pairs.batch, 0
            if place == 0:
                pairs.fill(&chosen[c], &stratum[c], chosen.shape[0] - c)
            for pair in range(pairs.ends[place], pairs.ends[place + 1]):
                g, risk = pairs.window[pair], base[i] * pairs.risks.values[pair]
                w = g * strata + stratum[c]
                size = bounds[w + 1] - bounds[w]
                leave, enter = min(hi[i] - first[w], size), max(lo[i] - first[w], 0)
                target = &out[c, 0 if summed else g, 0]
                jump = 0
                if event[i] != 0 and hi[i] - first[w] <= size and 0 < hi[i] <= len(weigher.times):
                    jump = event[i] * weigher.at(g, hi[i] - 1)
                before = table[bounds[w] + enter - 1, 0] if enter else 0
                exposure = table[bounds[w] + leave - 1, 0] - before
                afresh = exposure < CANCELLATION * before
                if afresh:
                    exposure = 0
                    for k in range(bounds[w] + enter, bounds[w] + leave):
                        exposure += table[k, 2 * p + 1]
                residual = jump - risk * exposure
                if not scores:
                    target[0] += residual
                    continue
                if summed:
                    residuals += residual
                else:
                    add_scaled(target, &x[i, 0], residual, p)
                if afresh:
                    for k in range(bounds[w] + enter, bounds[w] + leave):
                        add_scaled(target, &table[k, p + 1], risk * table[k, 2 * p + 1], p)
                else:
                    add_scaled(target, &table[bounds[w] + leave - 1, 1], risk, p)
                    if enter:
                        add_scaled(target, &table[bounds[w] + enter - 1, 1], -risk, p)
                if jump:
                    add_scaled(target, &table[bounds[w] + leave - 1, p + 1], -jump, p)
            if summed and scores:
                add_scaled(&out[c, 0, 0], &x[i, 0], residuals, p)
    return out_array
