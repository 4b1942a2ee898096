"""Sums over risk sets, and the sweep that every Cox-type model shares.

`sets` is a `RiskSets`: rows are sorted by stratum and stop, and row i is at risk in the
slots lo[i] <= k < hi[i].
"""

import numpy as np

from libc.math cimport fabs, log, sqrt
from scipy.linalg.cython_blas cimport dsyrk

from survformula._ext.checks cimport check_bounds, check_codes

cdef extern from *:
    """
    #ifdef __GNUC__
    #define survformula_prefetch(address) __builtin_prefetch(address)
    #else
    #define survformula_prefetch(address)
    #endif
    """
    void prefetch "survformula_prefetch"(const double *address) noexcept nogil

# Delayed entry subtracts. A difference below this share of its terms is summed afresh.
cdef double CANCELLATION = 1e-6
cdef Py_ssize_t BLOCK_BYTES = 16384
cdef Py_ssize_t AHEAD = 16
MATRICES = ("mean", "hazard_gradient", "tied_hazard_gradient")


cdef class Gram:
    """A sum of outer products, gathered into cache-sized blocks for BLAS."""

    cdef double[:, ::1] block, total
    cdef int p, used, size

    def __init__(self, int p):
        self.p, self.used = p, 0
        self.size = max(128, BLOCK_BYTES // (8 * max(p, 1)))
        self.block = np.empty((self.size, max(p, 1)))
        self.total = np.zeros((max(p, 1), max(p, 1)))

    cdef inline double *next_row(self) noexcept nogil:
        if self.used == self.size:
            self.flush()
        self.used += 1
        return &self.block[self.used - 1, 0]

    cdef void flush(self) noexcept nogil:
        cdef double one = 1
        if self.used and self.p:
            dsyrk("L", "N", &self.p, &self.used, &one, &self.block[0, 0], &self.p,
                  &one, &self.total[0, 0], &self.p)
        self.used = 0

    cdef result(self):
        self.flush()
        half = np.asarray(self.total)[: self.p, : self.p]
        both = half + half.T
        both.flat[:: self.p + 1] = half.diagonal()
        return both


cdef inline void add_scaled(double *total, const double *row, double by, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        total[j] += by * row[j]


cdef inline void set_scaled(double *out, const double *row, double by, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        out[j] = by * row[j]


cdef inline void combine(
    double *out, double a, const double *u, double b, const double *v, Py_ssize_t p
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        out[j] = a * u[j] + b * v[j]


cdef inline void clear(double *out, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        out[j] = 0


cdef const double *first_cell(const double[:, ::1] values) noexcept nogil:
    return &values[0, 0] if values.shape[0] and values.shape[1] else NULL


cdef check_layout(sets, Py_ssize_t rows):
    cdef const Py_ssize_t[::1] row_bounds = sets.row_bounds, slot_bounds = sets.slot_bounds
    if not rows == len(sets.lo) == len(sets.hi) or row_bounds.shape[0] != slot_bounds.shape[0]:
        raise ValueError("the arrays differ in length")
    check_bounds(row_bounds, rows)
    check_bounds(slot_bounds, len(sets.times))


cdef class Walk:
    """The running sums of weight and weight × x, from a stratum's last slot to its first."""

    cdef const Py_ssize_t[::1] lo, hi, row_bounds, slot_bounds, entering
    cdef const double[::1] weight
    cdef const double[:, ::1] held
    cdef double[::1] buffer
    cdef const double *x
    cdef double *s1
    cdef double s0, peak
    # Rows from `row` to `newest` are those whose follow-up ends in the current slot.
    cdef Py_ssize_t p, row, newest, first_row, last_row, entry, count

    def __init__(self, sets, const double[::1] weight, const double[:, ::1] x):
        self.lo, self.hi, self.entering = sets.lo, sets.hi, sets.entering
        self.row_bounds, self.slot_bounds = sets.row_bounds, sets.slot_bounds
        if weight.shape[0] != x.shape[0]:
            raise ValueError("the arrays differ in length")
        check_layout(sets, x.shape[0])
        check_codes(self.entering, x.shape[0])
        self.weight, self.held, self.p = weight, x, x.shape[1]
        self.x = first_cell(x)
        self.buffer = np.zeros(self.p + 1)
        self.s1 = &self.buffer[0]
        self.entry = self.entering.shape[0]

    cdef inline void reset(self) noexcept nogil:
        self.s0 = self.peak = 0
        clear(self.s1, self.p)

    cdef inline void add(self, Py_ssize_t i, double by) noexcept nogil:
        self.s0 += by
        add_scaled(self.s1, self.x + i * self.p, by, self.p)

    cdef inline void fetch(self, Py_ssize_t i) noexcept nogil:
        # Processors don't foresee a walk that reads rows backwards and each row forwards.
        cdef Py_ssize_t j
        for j in range(0, self.p, 8):
            prefetch(self.x + i * self.p + j)

    cdef inline void begin(self, Py_ssize_t stratum) noexcept nogil:
        self.first_row = self.row_bounds[stratum]
        self.row = self.last_row = self.row_bounds[stratum + 1]
        self.count = 0
        self.reset()

    cdef inline void move_to(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i
        cdef bint removed = False
        while self.entry and self.lo[self.entering[self.entry - 1]] > k:
            self.entry -= 1
            i = self.entering[self.entry]
            self.fetch(self.entering[max(self.entry - AHEAD, 0)])
            if not removed:
                self.peak, removed = max(self.peak, self.s0), True
            if self.weight[i] != 0:
                self.add(i, -self.weight[i])
                self.count -= 1
        if removed and self.count == 0:
            self.reset()
        self.newest = self.row
        while self.row > self.first_row and self.hi[self.row - 1] > k:
            self.row -= 1
            self.fetch(max(self.row - AHEAD, 0))
            if self.lo[self.row] <= k and self.weight[self.row] != 0:
                self.add(self.row, self.weight[self.row])
                self.count += 1
        if removed and self.s0 < CANCELLATION * self.peak:
            self.reset()
            for i in range(self.row, self.last_row):
                if self.lo[i] <= k:
                    self.add(i, self.weight[i])


def at_risk_sums(sets, const double[::1] weight, const double[:, ::1] x):
    """For each slot, the sums of weight and of weight × x over its risk set. Weights are >= 0."""
    cdef Walk walk = Walk(sets, weight, x)
    cdef Py_ssize_t s, k, j, slots = len(sets.times)
    s0_array, s1_array = np.empty(slots), np.empty((slots, walk.p))
    cdef double[::1] s0 = s0_array
    cdef double[:, ::1] s1 = s1_array
    with nogil:
        for s in range(walk.slot_bounds.shape[0] - 2, -1, -1):
            walk.begin(s)
            for k in range(walk.slot_bounds[s + 1] - 1, walk.slot_bounds[s] - 1, -1):
                walk.move_to(k)
                s0[k] = walk.s0
                for j in range(walk.p):
                    s1[k, j] = walk.s1[j]
    return s0_array, s1_array


def sweep_events(
    sets,
    const double[:, ::1] x,
    const double[::1] risk,
    const double[::1] event,
    const double[::1] later,
    carried,
    dict by_slot,
):
    """Sweep the risk sets once, with a risk weight and an event weight for each row.

    A slot whose m tied events weigh W has the denominators D_l = S0 - (l/m) T0, where T0
    sums the tied rows' risks; under Breslow's rule there is one, S0. With E_l the mean of x
    that goes with D_l, and Σ short for (W/m) times the sum over l, returns Σ log D_l, Σ E_l
    and Σ E_l E_l', each summed over the slots. It fills the arrays of zeros in `by_slot`:

    - `hazard` Σ 1/D_l;
    - optionally `total` S0, `variance` Σ 1/D_l² and `mean`, the average E_l;
    - to ask for Efron's rule, `tied_hazard`, and with the optional ones `tied_variance`,
      `hazard_gradient` Σ E_l/D_l and, if wanted, `tied_hazard_gradient`. A `tied_` sum has a factor l/m, which makes
      it the part that a tied row is spared.

    `later` is None, or S1 and S0 of the rows that follow these in the same stratum. `carried`
    is None or a pair of arrays to add to each slot's S0 and S1.
    """
    cdef Walk walk = Walk(sets, risk, x)
    cdef Py_ssize_t s, k, i, l, m, p = walk.p, slots = len(sets.times)
    cdef bint follows = later is not None, carries = carried is not None
    cdef const double[::1] carried0 = carried[0] if carries else None
    cdef const double[:, ::1] carried1 = carried[1] if carries else None
    if event.shape[0] != risk.shape[0] or (
        carries and (carried0.shape[0], carried1.shape[0], carried1.shape[1]) != (slots, slots, p)
    ):
        raise ValueError("the arrays differ in shape")

    cdef bint efron = "tied_hazard" in by_slot, detail = "mean" in by_slot
    cdef bint spares = efron and detail and "tied_hazard_gradient" in by_slot
    wrong = len(by_slot) != 1 + efron + detail * (3 + 2 * efron) + spares
    wrong |= follows and later.shape[0] != p + 1
    for name, sums in by_slot.items():
        wrong |= len(sums) != slots or (name in MATRICES and sums.shape[1] != p)
    if wrong:
        raise ValueError("the arrays differ in shape")
    cdef double[::1] hazard = by_slot["hazard"], tied_hazard = by_slot.get("tied_hazard")
    cdef double[::1] total = by_slot["total"] if detail else None
    cdef double[::1] variance = by_slot["variance"] if detail else None
    cdef double[::1] tied_variance = by_slot["tied_variance"] if detail and efron else None
    cdef double *mean = <double *> first_cell(by_slot["mean"]) if detail else NULL
    cdef double *hazard_gradient = <double *> first_cell(by_slot["hazard_gradient"]) if detail and efron else NULL
    cdef double *tied_hazard_gradient = <double *> first_cell(by_slot["tied_hazard_gradient"]) if spares else NULL

    work_array = np.zeros((3, p + 1))
    cdef double[:, ::1] work = work_array
    cdef double *mean_sum = &work[0, 0]
    cdef double *t1 = &work[1, 0]
    cdef double *s1 = &work[2, 0] if carries else walk.s1
    cdef Gram gram = Gram(p)
    cdef double log_sum = 0, lost = 0, term, updated
    cdef double weight, s0, t0, over, share, u, logs, h, g, a, b, c

    with nogil:
        for s in range(walk.slot_bounds.shape[0] - 2, -1, -1):
            walk.begin(s)
            if follows:
                walk.s0 = later[p]
                set_scaled(walk.s1, &later[0], 1, p)
            for k in range(walk.slot_bounds[s + 1] - 1, walk.slot_bounds[s] - 1, -1):
                walk.move_to(k)
                weight, m = 0, 0
                for i in range(walk.row, walk.newest):
                    weight += event[i]
                    m += event[i] > 0
                if m == 0 and not detail:
                    continue
                s0 = walk.s0
                if carries:
                    s0 += carried0[k]
                    if p:
                        combine(s1, 1, walk.s1, 1, &carried1[k, 0], p)
                if m == 0 and s0 <= 0:
                    continue
                over = 1 / s0

                if efron and m > 1:
                    t0 = logs = h = g = a = b = c = 0
                    clear(t1, p)
                    for i in range(walk.row, walk.newest):
                        if event[i] > 0:
                            t0 += risk[i] * over
                            add_scaled(t1, walk.x + i * p, risk[i] * over, p)
                    # Everything is relative to S0, whose square could overflow.
                    for l in range(m):
                        share = <double> l / m
                        u = 1 / (1 - share * t0)
                        logs += log(u)
                        h += u
                        g += u * share
                        a += u * u
                        b += u * u * share
                        c += u * u * share * share
                    u = weight / m
                    term = weight * log(s0) - u * logs
                    h, g, a, b, c = u * h, u * g, u * a, u * b, u * c
                    add_scaled(mean_sum, s1, h * over, p)
                    add_scaled(mean_sum, t1, -g, p)
                    # Σ E_l E_l' has rank two, whatever the number of ties.
                    combine(gram.next_row(), sqrt(a) * over, s1, -b / sqrt(a), t1, p)
                    set_scaled(gram.next_row(), t1, sqrt(max(c - b * b / a, 0.0)), p)
                    tied_hazard[k] = g * over
                    if detail:
                        tied_variance[k] = b * over * over
                        combine(mean + k * p, h * over / weight, s1, -g / weight, t1, p)
                        combine(hazard_gradient + k * p, a * over, s1, -b, t1, p)
                        set_scaled(hazard_gradient + k * p, hazard_gradient + k * p, over, p)
                    if spares:
                        combine(tied_hazard_gradient + k * p, b * over, s1, -c, t1, p)
                        set_scaled(tied_hazard_gradient + k * p, tied_hazard_gradient + k * p, over, p)
                else:
                    h = a = weight
                    term = 0
                    if m:
                        term = weight * log(s0)
                        add_scaled(mean_sum, s1, weight * over, p)
                        set_scaled(gram.next_row(), s1, sqrt(weight) * over, p)
                    if detail:
                        set_scaled(mean + k * p, s1, over, p)
                        if efron:
                            set_scaled(hazard_gradient + k * p, mean + k * p, weight * over, p)

                hazard[k] = h * over
                if detail:
                    total[k], variance[k] = s0, a * over * over
                # Kahan's sum: step-halving compares log-likelihoods that differ in the last digits.
                updated = log_sum + (term - lost)
                lost = (updated - log_sum) - (term - lost)
                log_sum = updated
    return log_sum, work_array[0, :p], gram.result()


def weighted_gram(const double[:, ::1] x, const double[::1] weight):
    """X' diag(weight) X, for weights that are not negative."""
    cdef Py_ssize_t i, p = x.shape[1]
    if weight.shape[0] != x.shape[0]:
        raise ValueError("the arrays differ in length")
    cdef Gram gram = Gram(p)
    cdef const double *rows = first_cell(x)
    with nogil:
        for i in range(x.shape[0]):
            if not weight[i] <= 0:
                set_scaled(gram.next_row(), rows + i * p, sqrt(weight[i]), p)
    return gram.result()


def exposure_sums(sets, const double[:, ::1] values):
    """For each row, the sum of `values` over the slots in which it is at risk."""
    cdef const Py_ssize_t[::1] lo = sets.lo, hi = sets.hi
    cdef const Py_ssize_t[::1] row_bounds = sets.row_bounds, slot_bounds = sets.slot_bounds
    cdef Py_ssize_t s, i, j, k, first, m = values.shape[1], slots = values.shape[0]
    if slots != len(sets.times):
        raise ValueError("one value is needed for each slot")
    check_layout(sets, lo.shape[0])
    out_array = np.zeros((lo.shape[0], m))
    if m == 0 or slots == 0:
        return out_array
    cdef bint delayed = len(sets.entering) > 0
    cdef double[:, ::1] out = out_array, tree = None
    # Running sums through each slot; the last column adds up magnitudes, to spot cancellation.
    cdef double[:, ::1] through = np.empty((slots if delayed else 0, m + 1))
    cdef double[::1] running = np.empty(m + 1)
    cdef bint planted = False
    with nogil:
        for s in range(slot_bounds.shape[0] - 1):
            clear(&running[0], m + 1)
            k = first = slot_bounds[s]
            for i in range(row_bounds[s], row_bounds[s + 1]):
                if not first <= lo[i] <= hi[i] <= slot_bounds[s + 1] or (
                    not delayed and first < lo[i] < hi[i]
                ):
                    raise ValueError("a row's slots lie outside their range")
                while k < hi[i]:
                    add_scaled(&running[0], &values[k, 0], 1, m)
                    if delayed:
                        for j in range(m):
                            running[m] += fabs(values[k, j])
                        set_scaled(&through[k, 0], &running[0], 1, m + 1)
                    k += 1
                if lo[i] == first:
                    set_scaled(&out[i, 0], &running[0], 1, m)
                elif lo[i] == hi[i]:
                    continue
                elif running[m] - through[lo[i] - 1, m] >= CANCELLATION * running[m]:
                    combine(&out[i, 0], 1, &running[0], -1, &through[lo[i] - 1, 0], m)
                else:
                    if not planted:
                        with gil:
                            tree, planted = segment_tree(values), True
                    add_range(&out[i, 0], &tree[0, 0], slots + lo[i], slots + hi[i], m)
    return out_array


cdef double[:, ::1] segment_tree(const double[:, ::1] values):
    """Node i holds the sum of nodes 2i and 2i + 1; the values are the leaves."""
    cdef Py_ssize_t i
    cdef double[:, ::1] tree = np.concatenate([values, values])
    for i in range(values.shape[0] - 1, 0, -1):
        combine(&tree[i, 0], 1, &tree[2 * i, 0], 1, &tree[2 * i + 1, 0], values.shape[1])
    return tree


cdef void add_range(
    double *out, const double *tree, Py_ssize_t left, Py_ssize_t right, Py_ssize_t m
) noexcept nogil:
    while left < right:
        if left & 1:
            add_scaled(out, tree + left * m, 1, m)
        if right & 1:
            add_scaled(out, tree + (right - 1) * m, 1, m)
        left, right = (left + 1) >> 1, right >> 1


def spare_ties(
    double[:, ::1] out, const double[:, ::1] spared, const Py_ssize_t[::1] hi, const double[::1] event
):
    """Subtract from each failure's row of `out` the row of `spared` for its slot."""
    cdef Py_ssize_t i, m = out.shape[1]
    if not (out.shape[0] == hi.shape[0] == event.shape[0] and m == spared.shape[1]):
        raise ValueError("the arrays differ in shape")
    check_codes(hi, spared.shape[0] + 1)
    with nogil:
        for i in range(out.shape[0] if m else 0):
            # A factor, since a branch on failure would be mispredicted.
            if hi[i]:
                add_scaled(&out[i, 0], &spared[hi[i] - 1, 0], -<double> (event[i] > 0), m)


def finish_score_residuals(
    double[:, ::1] out,
    const double[:, ::1] x,
    const double[::1] risk,
    const double[::1] event,
    const double[::1] expected,
    const Py_ssize_t[::1] hi,
    const double[:, ::1] mean,
):
    """Turn each row's hazard_gradient, in `out`, into event (x - mean) - expected x + risk hazard_gradient."""
    cdef Py_ssize_t i, n = x.shape[0], p = x.shape[1]
    if not (
        n == out.shape[0] == risk.shape[0] == event.shape[0] == expected.shape[0] == hi.shape[0]
        and p == out.shape[1] == mean.shape[1]
    ):
        raise ValueError("the arrays differ in shape")
    with nogil:
        for i in range(n if p else 0):
            combine(&out[i, 0], risk[i], &out[i, 0], event[i] - expected[i], &x[i, 0], p)
            if event[i] != 0:
                if not 0 < hi[i] <= mean.shape[0]:
                    raise ValueError("an event's slot lies outside its range")
                add_scaled(&out[i, 0], &mean[hi[i] - 1, 0], -event[i], p)
