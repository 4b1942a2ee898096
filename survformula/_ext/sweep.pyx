"""Sums over risk sets, and the sweep that every Cox-type model shares.

`sets` is a `RiskSets`: rows are sorted by stratum and stop, and row i is at risk in the
slots lo[i] <= k < hi[i].
"""

import numpy as np

cimport cython
from libc.math cimport fabs, log, sqrt
from libc.stdlib cimport calloc, free
from scipy.linalg.cython_blas cimport dsyrk

from survformula._ext.checks cimport check_bounds, check_codes, first_cell

cdef extern from *:
    """
    #ifdef __GNUC__
    #define survformula_prefetch(address) __builtin_prefetch(address)
    #define survformula_inlined __attribute__((always_inline)) void
    #else
    #define survformula_prefetch(address)
    #define survformula_inlined void
    #endif
    """
    # `void`, for a function whose call would cost as much as its work.
    ctypedef void inlined "survformula_inlined"
    void prefetch "survformula_prefetch"(const double *address) noexcept nogil

# With few columns, BLAS spends longer on packing a block than on its products. This adds the upper
# triangle of block' block in tiles of 4 × 4 that stay in registers, if the processor has AVX2.
cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__) && defined(__linux__)
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    #define has_tiles() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    __attribute__((target("avx2,fma")))
    static void add_tiles(double *total, const double *block, int rows, int width) {
        for (int top = 0; top < width; top += 4)
            for (int left = top; left < width; left += 4) {
                four a = {0}, b = {0}, c = {0}, d = {0}, e = {0}, f = {0}, g = {0}, h = {0};
                /* Two rows at a time, so that no sum waits for the one before. */
                for (int i = 0; i < rows; i += 2) {
                    const double *u = block + i * width, *v = u + width;
                    four x = *(const four *) (u + left), y = *(const four *) (v + left);
                    a += x * u[top], b += x * u[top + 1], c += x * u[top + 2], d += x * u[top + 3];
                    e += y * v[top], f += y * v[top + 1], g += y * v[top + 2], h += y * v[top + 3];
                }
                double *out = total + top * width + left;
                *(four *) out += a + e, *(four *) (out + width) += b + f;
                *(four *) (out + 2 * width) += c + g, *(four *) (out + 3 * width) += d + h;
            }
    }
    #else
    #define has_tiles() 0
    #define add_tiles(total, block, rows, width)
    #endif
    """
    bint has_tiles()
    void add_tiles(double *total, const double *block, int even_rows, int width) noexcept nogil

# Delayed entry subtracts. A difference below this share of its terms is summed afresh.
cdef double CANCELLATION = 1e-6
cdef Py_ssize_t BLOCK_BYTES = 16384
cdef Py_ssize_t AHEAD = 48
cdef int MOST_TILED = 32 if has_tiles() else 0
# Two numbers between these can be multiplied.
cdef double SMALL = 1e-150, LARGE = 1e150
MATRICES = ("mean", "hazard_gradient", "tied_hazard_gradient")


@cython.final
cdef class Gram:
    """A sum of outer products, gathered into cache-sized blocks."""

    cdef double *block
    cdef double *total
    cdef int p, width, used, size

    def __cinit__(self, int p):
        self.p, self.used = p, 0
        self.width = max(p if p > MOST_TILED else (p + 3) // 4 * 4, 1)
        self.size = 2 * max(64, BLOCK_BYTES // (16 * self.width))
        self.total = <double *> calloc(<size_t> (self.width + self.size) * self.width, sizeof(double))
        if self.total == NULL:
            raise MemoryError
        self.block = self.total + <size_t> self.width * self.width

    def __dealloc__(self):
        free(self.total)

    cdef inline double *next_row(self) noexcept nogil:
        if self.used == self.size:
            self.flush()
        self.used += 1
        return self.block + (self.used - 1) * self.width

    cdef void flush(self) noexcept nogil:
        cdef double one = 1
        if self.p > MOST_TILED:
            dsyrk("L", "N", &self.p, &self.used, &one, self.block, &self.p, &one, self.total, &self.p)
        elif self.p:
            if self.used % 2:
                clear(self.block + self.used * self.width, self.p)
            add_tiles(self.total, self.block, self.used + self.used % 2, self.width)
        self.used = 0

    cdef result(self):
        self.flush()
        cdef Py_ssize_t i, j
        out_array = np.empty((self.p, self.p))
        cdef double *out = <double *> first_cell(out_array)
        for i in range(self.p):
            for j in range(i + 1):
                out[i * self.p + j] = out[j * self.p + i] = self.total[j * self.width + i]
        return out_array


# Rows are short, so a compiler's own vector loop would spend its time on checking for overlap.
# These read before they write, which lets it use vectors without a check.


cdef inline inlined add_scaled(double *total, const double *row, double by, Py_ssize_t p) noexcept nogil:
    while p >= 2:
        total[0], total[1] = total[0] + by * row[0], total[1] + by * row[1]
        total, row, p = total + 2, row + 2, p - 2
    if p:
        total[0] += by * row[0]


cdef inline inlined set_scaled(double *out, const double *row, double by, Py_ssize_t p) noexcept nogil:
    while p >= 2:
        out[0], out[1] = by * row[0], by * row[1]
        out, row, p = out + 2, row + 2, p - 2
    if p:
        out[0] = by * row[0]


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


cdef double *cells(dict arrays, name) except? NULL:
    cdef double[::1] values = arrays[name]
    return &values[0] if values.shape[0] else NULL


cdef check_layout(
    sets, Py_ssize_t rows, const Py_ssize_t[::1] row_bounds, const Py_ssize_t[::1] slot_bounds
):
    if not rows == len(sets.lo) == len(sets.hi) or row_bounds.shape[0] != slot_bounds.shape[0]:
        raise ValueError("the arrays differ in length")
    check_bounds(row_bounds, rows)
    check_bounds(slot_bounds, len(sets.times))


@cython.final
cdef class Walk:
    """The running sums of weight and weight × x, from a stratum's last slot to its first."""

    cdef const Py_ssize_t[::1] lo, hi, row_bounds, slot_bounds, entering
    cdef const double[::1] weight, event
    cdef const double[:, ::1] held
    cdef const double *x
    cdef double *s1
    cdef double s0, peak
    # Rows from `row` to `newest` are those whose follow-up ends in the current slot.
    cdef Py_ssize_t p, row, newest, first_row, last_row, entry, count
    # Among those rows: the sum of the event weights, and how many are not zero.
    cdef double events
    cdef Py_ssize_t failures

    def __cinit__(self, sets, weight, const double[:, ::1] x, event=None):
        self.lo, self.hi, self.entering = sets.lo, sets.hi, sets.entering
        self.row_bounds, self.slot_bounds = sets.row_bounds, sets.slot_bounds
        self.weight, self.event = weight, weight if event is None else event
        if not self.weight.shape[0] == self.event.shape[0] == x.shape[0]:
            raise ValueError("the arrays differ in length")
        check_layout(sets, x.shape[0], self.row_bounds, self.slot_bounds)
        check_codes(self.entering, x.shape[0])
        self.held, self.p = x, x.shape[1]
        self.x = first_cell(x)
        self.entry = self.entering.shape[0]
        self.s1 = <double *> calloc(self.p + 1, sizeof(double))
        if self.s1 == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.s1)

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
        cdef bint removes = self.entry and self.lo[self.entering[self.entry - 1]] > k
        if removes:
            self.remove(k)
        cdef Py_ssize_t i = self.row, p = self.p, count = 0
        cdef double weight, s0 = self.s0, events = 0
        cdef Py_ssize_t failures = 0
        while i > self.first_row and self.hi[i - 1] > k:
            i -= 1
            self.fetch(max(i - AHEAD, 0))
            events += self.event[i]
            failures += self.event[i] > 0
            weight = self.weight[i]
            if self.lo[i] <= k and weight != 0:
                s0 += weight
                add_scaled(self.s1, self.x + i * p, weight, p)
                count += 1
        self.newest, self.row, self.count = self.row, i, self.count + count
        self.s0, self.events, self.failures = s0, events, failures
        if removes and s0 < CANCELLATION * self.peak:
            self.sum_afresh(k)

    cdef void remove(self, Py_ssize_t k) noexcept nogil:
        """Take out the rows that enter after slot k."""
        cdef Py_ssize_t i
        self.peak = max(self.peak, self.s0)
        while self.entry and self.lo[self.entering[self.entry - 1]] > k:
            self.entry -= 1
            i = self.entering[self.entry]
            self.fetch(self.entering[max(self.entry - AHEAD, 0)])
            if self.weight[i] != 0:
                self.add(i, -self.weight[i])
                self.count -= 1
        if self.count == 0:
            self.reset()

    cdef void sum_afresh(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i
        self.reset()
        for i in range(self.row, self.last_row):
            if self.lo[i] <= k:
                self.add(i, self.weight[i])


def at_risk_sums(sets, weight, const double[:, ::1] x):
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


def at_risk_totals(sets, weights):
    """For each slot, the sum of weight over its risk set. Weights are >= 0."""
    if len(sets.entering):
        return at_risk_sums(sets, weights, np.empty((len(weights), 0)))[0]
    cdef const double[::1] weight = weights
    cdef const Py_ssize_t[::1] lo = sets.lo, hi = sets.hi, slot_bounds = sets.slot_bounds
    cdef Py_ssize_t s, i, k, slots = len(sets.times)
    check_layout(sets, weight.shape[0], sets.row_bounds, slot_bounds)
    check_codes(hi, slots + 1)
    out_array = np.zeros(slots)
    cdef double[::1] out = out_array
    with nogil:
        for i in range(weight.shape[0]):
            if 0 <= lo[i] < hi[i]:
                out[hi[i] - 1] += weight[i]
        for s in range(slot_bounds.shape[0] - 1):
            for k in range(slot_bounds[s + 1] - 2, slot_bounds[s] - 1, -1):
                out[k] += out[k + 1]
    return out_array


def event_totals(
    const Py_ssize_t[::1] hi, const unsigned char[::1] fails, const double[::1] values, Py_ssize_t slots
):
    """For each slot, the sum of `values` over the rows that fail in it."""
    cdef Py_ssize_t i
    if not hi.shape[0] == fails.shape[0] == values.shape[0]:
        raise ValueError("the arrays differ in length")
    check_codes(hi, slots + 1)
    out_array = np.zeros(slots + 1)
    cdef double[::1] out = out_array
    # A table, since a branch on failure would be mispredicted.
    cdef double[2] added = [0, 0]
    with nogil:
        for i in range(hi.shape[0]):
            added[1] = values[i]
            out[hi[i]] += added[fails[i] != 0]
    return out_array[1:]


cdef Py_ssize_t lone_events(
    Walk walk, Gram gram, Py_ssize_t k, Py_ssize_t first, double *hazard, double *mean_sum, double *logs
) noexcept nogil:
    """Sweep from slot k towards `first`, while each slot has one event, of weight one.

    Returns the next slot. Every row is treated as the end of a slot, and only a true end is kept:
    a branch on that would be mispredicted. The denominators share their logarithms.
    """
    cdef Py_ssize_t ends, j, i = walk.row - 1, p = walk.p
    cdef double risk, over, kept, a, b, s0 = walk.s0, product = 1
    cdef double *s1 = walk.s1
    cdef double *mean
    cdef const double *x
    cdef double[2] factor = [1, 1]
    while i > walk.first_row and k >= first and walk.hi[i] > k >= walk.lo[i]:
        ends, risk = walk.hi[i - 1] <= k, walk.weight[i]
        if walk.event[i] != ends or not SMALL < s0 + risk < LARGE:
            break
        walk.fetch(max(i - AHEAD, 0))
        s0 += risk
        hazard[k] = over = 1 / s0
        x, mean, kept = walk.x + i * p, gram.next_row(), ends * over
        for j in range(0, p - 1, 2):
            a, b = s1[j] + risk * x[j], s1[j + 1] + risk * x[j + 1]
            s1[j], s1[j + 1] = a, b
            mean[j], mean[j + 1] = over * a, over * b
            mean_sum[j], mean_sum[j + 1] = mean_sum[j] + kept * a, mean_sum[j + 1] + kept * b
        if p % 2:
            s1[p - 1] = a = s1[p - 1] + risk * x[p - 1]
            mean[p - 1] = over * a
            mean_sum[p - 1] += kept * a
        factor[1] = s0
        product *= factor[ends]
        if not SMALL < product < LARGE:
            add_exactly(logs, log(product))
            product = 1
        gram.used -= 1 - ends
        i, k = i - 1, k - ends
    if k >= first:
        hazard[k] = 0
    if product != 1:
        add_exactly(logs, log(product))
    walk.row, walk.s0 = i + 1, s0
    return k


cdef inline void add_exactly(double *total, double term) noexcept nogil:
    """Kahan's sum, in total[0]: step-halving compares log-likelihoods to their last digits."""
    cdef double updated = total[0] + (term - total[1])
    total[0], total[1] = updated, (updated - total[0]) - (term - total[1])


def sweep_events(
    sets,
    const double[:, ::1] x,
    risk,
    event,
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
    cdef Walk walk = Walk(sets, risk, x, event)
    cdef Py_ssize_t s, k, first, i, l, m, p = walk.p, slots = len(sets.times)
    cdef bint follows = later is not None, carries = carried is not None
    cdef const double[::1] carried0
    cdef const double[:, ::1] carried1
    if carries:
        carried0, carried1 = carried
    if carries and (carried0.shape[0], carried1.shape[0], carried1.shape[1]) != (slots, slots, p):
        raise ValueError("the arrays differ in shape")

    cdef bint efron = "tied_hazard" in by_slot, detail = "mean" in by_slot
    cdef bint spares = efron and detail and "tied_hazard_gradient" in by_slot
    cdef bint plain = not detail and not carries
    wrong = len(by_slot) != 1 + efron + detail * (3 + 2 * efron) + spares
    wrong |= follows and later.shape[0] != p + 1
    for name, sums in by_slot.items():
        wrong |= len(sums) != slots or (name in MATRICES and sums.shape[1] != p)
    if wrong:
        raise ValueError("the arrays differ in shape")
    cdef double *hazard = cells(by_slot, "hazard")
    cdef double *tied_hazard = cells(by_slot, "tied_hazard") if efron else NULL
    cdef double *total = cells(by_slot, "total") if detail else NULL
    cdef double *variance = cells(by_slot, "variance") if detail else NULL
    cdef double *tied_variance = cells(by_slot, "tied_variance") if detail and efron else NULL
    cdef double *mean = <double *> first_cell(by_slot["mean"]) if detail else NULL
    cdef double *hazard_gradient = <double *> first_cell(by_slot["hazard_gradient"]) if detail and efron else NULL
    cdef double *tied_hazard_gradient = <double *> first_cell(by_slot["tied_hazard_gradient"]) if spares else NULL

    work_array = np.zeros(3 * p + 1)
    cdef double[::1] work = work_array
    cdef double *mean_sum = &work[0]
    cdef double *t1 = &work[p]
    cdef double *s1 = &work[2 * p] if carries else walk.s1
    cdef Gram gram = Gram(p)
    cdef double[2] log_sum = [0, 0]
    cdef double term, weight, s0, t0, over, share, u, logs, h, g, a, b, c

    with nogil:
        for s in range(walk.slot_bounds.shape[0] - 2, -1, -1):
            walk.begin(s)
            if follows:
                walk.s0 = later[p]
                set_scaled(walk.s1, &later[0], 1, p)
            first, k = walk.slot_bounds[s], walk.slot_bounds[s + 1]
            while k > first:
                k -= 1
                if plain and not walk.entry:
                    k = lone_events(walk, gram, k, first, hazard, mean_sum, log_sum)
                    if k < first:
                        break
                walk.move_to(k)
                weight, m = walk.events, walk.failures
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
                        if walk.event[i] > 0:
                            t0 += walk.weight[i] * over
                            add_scaled(t1, walk.x + i * p, walk.weight[i] * over, p)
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
                add_exactly(log_sum, term)
    return log_sum[0], work_array[:p], gram.result()


def weighted_gram(const double[:, ::1] x, const double[::1] weight):
    """X' diag(weight) X, for weights that are not negative."""
    cdef Py_ssize_t i, j, p = x.shape[1]
    if weight.shape[0] != x.shape[0]:
        raise ValueError("the arrays differ in length")
    cdef Gram gram = Gram(p)
    cdef const double *rows = first_cell(x)
    with nogil:
        for i in range(x.shape[0]):
            for j in range(0, p, 8):
                prefetch(rows + min(i + gram.size, x.shape[0] - 1) * p + j)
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
    check_layout(sets, lo.shape[0], row_bounds, slot_bounds)
    out_array = np.zeros((lo.shape[0], m))
    if m == 0 or slots == 0:
        return out_array
    cdef bint delayed = len(sets.entering) > 0
    if m == 1 and not delayed:
        running_exposure(<double *> first_cell(out_array), &values[0, 0], lo, hi, row_bounds, slot_bounds)
        return out_array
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


cdef running_exposure(
    double *out,
    const double *values,
    const Py_ssize_t[::1] lo,
    const Py_ssize_t[::1] hi,
    const Py_ssize_t[::1] row_bounds,
    const Py_ssize_t[::1] slot_bounds,
):
    """The commonest case, of one column and no late entry, with no branch to mispredict."""
    cdef double[::1] before = np.empty(slot_bounds[slot_bounds.shape[0] - 1] + 1)
    cdef Py_ssize_t s, i, k, first
    with nogil:
        for s in range(slot_bounds.shape[0] - 1):
            first = slot_bounds[s]
            before[first] = 0
            for k in range(first, slot_bounds[s + 1]):
                before[k + 1] = before[k] + values[k]
            for i in range(row_bounds[s], row_bounds[s + 1]):
                if not first <= hi[i] <= slot_bounds[s + 1] or first != lo[i] != hi[i]:
                    raise ValueError("a row's slots lie outside their range")
                if lo[i] == first:
                    out[i] = before[hi[i]]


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


def add_outer(double[:, ::1] out, const double[::1] column, const double[::1] row):
    """Add column[i] × row to each row i of `out`."""
    cdef Py_ssize_t i, p = row.shape[0]
    if out.shape[0] != column.shape[0] or out.shape[1] != p:
        raise ValueError("the arrays differ in shape")
    with nogil:
        for i in range(out.shape[0] if p else 0):
            add_scaled(&out[i, 0], &row[0], column[i], p)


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


def expected_events(
    sets,
    hazard,
    const double[::1] risk,
    const double[::1] event,
    const double[::1] spared,
    double earlier,
    bint carries,
):
    """Each row's expected number of events: its risk times the hazard summed while it is at risk.

    `earlier` adds to every sum. `spared` is None, or by slot what a failure there is spared.
    `carries` says that rows are at risk outside their own follow-up, as only `sets` knows.
    """
    cdef const Py_ssize_t[::1] hi = sets.hi, row_bounds, slot_bounds
    cdef const double[::1] increments
    cdef Py_ssize_t i, n = hi.shape[0], slots = len(sets.times)
    cdef bint spares = spared is not None, plain = not carries and not len(sets.entering)
    if not (n == risk.shape[0] == event.shape[0] and slots == len(hazard)) or (
        spares and spared.shape[0] != slots
    ):
        raise ValueError("the arrays differ in shape")
    check_codes(hi, slots + 1)
    out_array = np.zeros(n) if plain else sets.exposure(hazard[:, None])[:, 0]
    cdef double[::1] out = out_array
    if plain:
        increments, row_bounds, slot_bounds = hazard, sets.row_bounds, sets.slot_bounds
        check_layout(sets, n, row_bounds, slot_bounds)
        if n and slots:
            running_exposure(&out[0], &increments[0], sets.lo, hi, row_bounds, slot_bounds)
    # A table, since a branch on failure would be mispredicted.
    cdef double[2] less = [0, 0]
    with nogil:
        for i in range(n):
            less[1] = spared[hi[i] - 1] if spares and hi[i] else 0
            out[i] = (out[i] - less[event[i] > 0] + earlier) * risk[i]
    return out_array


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
