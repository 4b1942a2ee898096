"""Cause-specific Cox model with unknown causes

The proposed method's rows of Tables 1, 7 and 8 in the supplement to *Semiparametric regression
and risk prediction with competing risks data under missing cause of failure*. The supplement
omits its design, so the data come from `simulate_competing_risks`, which reproduces its missing
rates and standard errors. Every fit has `cause_model="~ time + z1 + z2"`. That is correct in
scenario 1 (Table 7), a little wrong in scenario 3 (Tables 1 and 8), and badly wrong in
scenarios 2 and 4 (Table 8), which have 100 runs a cell. Bands under a wrong model are shown,
not judged; in scenario 3 they are made in a random fifth of the runs.

β is the effect of z1 on cause 1. Bands are for cause 1 at z1 = z2 = 0, with 199 draws. The
supplement does not give their interval. Ours is the default, which starts at the 10% quantile
of the cause's failure times; a linear cause model errs most before that, so our coverage under
a wrong model need not equal the supplement's. `check_fit()` is run where n = 400.
"""

from functools import cache, partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

import survformula as sf
from validation._curves import DRAWS, KINDS, both_kinds
from validation.harness import Cell, Estimate, Rejected

BASELINE = {"z1": 0.0, "z2": 0}
SIZES, THETAS = (200, 400, 2000), (0.7, -0.2, -0.8)
UNKNOWN_PERCENT = {1: (25, 44, 56), 2: (27, 46, 59), 3: (23, 40, 54), 4: (30, 49, 62)}
BANDS = [f"{c} band, {k}" for c in ("cumulative hazard", "incidence") for k in KINDS.values()]

# In the tables below a line is a size, and within it come the three shares of unknown causes.
# Table 1: bias, standard deviation, mean standard error and coverage.
TABLE_1 = [
    [(0.008, 0.352, 0.348, 0.953), (0.010, 0.361, 0.361, 0.951), (0.004, 0.387, 0.378, 0.949)],
    [(0.000, 0.246, 0.247, 0.957), (-0.002, 0.256, 0.257, 0.957), (0.001, 0.272, 0.269, 0.955)],
    [(-0.001, 0.110, 0.111, 0.945), (-0.001, 0.115, 0.115, 0.949), (-0.002, 0.119, 0.120, 0.950)],
]
# Tables 7 and 8, by scenario: the coverage of BANDS, in thousandths.
TABLES_7_AND_8 = {
    1: [
        [(947, 953, 944, 952), (949, 949, 946, 948), (942, 949, 941, 949)],
        [(944, 944, 948, 943), (945, 945, 950, 952), (945, 940, 954, 950)],
        [(950, 950, 952, 959), (956, 959, 956, 956), (956, 958, 948, 954)],
    ],
    3: [
        [(946, 945, 947, 953), (960, 954, 947, 949), (956, 957, 941, 950)],
        [(948, 946, 946, 955), (947, 950, 942, 955), (944, 941, 934, 952)],
        [(939, 958, 938, 951), (936, 946, 928, 938), (927, 938, 914, 933)],
    ],
    2: [
        [(901, 924, 922, 950), (827, 887, 867, 924), (757, 835, 810, 898)],
        [(867, 900, 912, 941), (757, 829, 809, 919), (656, 754, 728, 886)],
        [(693, 855, 772, 905), (298, 586, 387, 746), (121, 325, 163, 508)],
    ],
    4: [
        [(682, 781, 854, 921), (431, 524, 646, 792), (271, 326, 476, 618)],
        [(601, 718, 829, 924), (203, 296, 514, 708), (83, 123, 284, 420)],
        [(160, 325, 617, 836), (0, 3, 80, 220), (0, 0, 5, 11)],
    ],
}


@cache
def incidence_table(scenario):
    """The integral of overall survival, since cause 1 has a hazard of one."""
    t = 2 * np.linspace(0, 1, 4001) ** 3
    if scenario == 1:
        other = np.exp(-0.5) * np.expm1(0.2 * t) / 0.2
    else:
        other = (t / 2) ** {2: 0.5, 3: 2.0, 4: 0.1}[scenario]
    return t, cumulative_trapezoid(np.exp(-t - other), t, initial=0)


def run(rng, n, scenario, theta):
    data = sf.datasets.simulate_competing_risks(n, scenario=scenario, theta=theta, rng=rng)
    res = sf.fit("Event(time, cause) ~ z1 + z2", data, cause_model="~ time + z1 + z2")
    cause = data["cause"].to_numpy()
    bands = {
        "cumulative hazard": (partial(res.cumhaz_band, BASELINE, cause=1), lambda t: t),
        "incidence": (
            partial(res.incidence_band, BASELINE, cause=1),
            lambda t: np.interp(t, *incidence_table(scenario)),
        ),
    }
    found = {
        "β": Estimate(res.params["cause[1]:z1"], -0.5, res.bse["cause[1]:z1"]),
        "share of causes unknown": np.isnan(cause[cause != 0]).mean(),
    }
    if scenario == 3 and rng.random() >= 0.2:
        return found
    found |= both_kinds(rng, bands)
    if n == 400:
        pvalue = res.check_fit(draws=DRAWS, rng=rng).pvalue
        found["check_fit()"] = Rejected(pvalue <= 0.05, null=scenario == 1)
    return found


def cell(scenario, size, share):
    n, percent = SIZES[size], UNKNOWN_PERCENT[scenario][share]
    coverages = zip(BANDS, TABLES_7_AND_8[scenario][size][share], strict=True)
    paper = {band: {"coverage": thousandths / 1000} for band, thousandths in coverages}
    paper["share of causes unknown"] = {"mean": percent / 100}
    if scenario == 3:
        paper["β"] = dict(zip(("bias", "sd", "se", "coverage"), TABLE_1[size][share], strict=True))
    return Cell(
        f"Scenario {scenario}, n = {n:,}, {percent}% unknown",
        partial(run, n=n, scenario=scenario, theta=THETAS[share]),
        paper=paper,
        demonstration={1: False, 3: (*BANDS, "check_fit()")}.get(scenario, True),
        headline=("β", BANDS[2]) if (scenario, n, share) == (1, 400, 1) else (),
        runs=1000 if scenario in (1, 3) else 100,
    )


CELLS = [cell(s, size, share) for s in TABLES_7_AND_8 for size in range(3) for share in range(3)]
