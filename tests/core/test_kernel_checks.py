"""The kernels run without bounds checks, so they must refuse shapes and indices that are wrong."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from survformula._ext import (
    baseline_recursion,
    cholesky,
    descent,
    flows,
    group_sums,
    ordering,
    ranks,
    regression,
    shared_effects,
    subdistribution_sums,
    subsets,
    sweep,
    windows,
)
from survformula.core.risksets import RiskSets
from survformula.estimators.time_varying.windows import WindowRows, Windows

X, ONES = np.ones((4, 2)), np.ones(4)


def ints(*values):
    return np.array(values, dtype=np.intp)


def sets(**changes):
    """Four rows that fail at 1, 2, 3 and 4; the last enters at 2.5."""
    sound = RiskSets(np.array([0, 0, 0, 2.5]), np.arange(1.0, 5), np.ones(4, dtype=bool))
    return SimpleNamespace(**{**vars(sound), **changes})


def steps(**changes):
    sound = {"bounds": ints(0, 1, 2), "units": ints(0, 1), "values": np.ones(2), "until": False}
    return SimpleNamespace(**{**sound, **changes})


def shared_predictors(sets, x, codes, risk, coefficients, effects):
    return shared_effects.Rows(sets, x, codes, 4, risk).predictors(coefficients, effects)


def shared_residual_sums(sets, codes, own, by_slot):
    return shared_effects.Rows(sets, X, codes, 4, ONES).residual_sums(own, by_slot)


def shared_effect_sums(sets, codes, effects):
    return shared_effects.Rows(sets, X, codes, 4, ONES).effect_sums(effects)


def shared_exposure_sums(sets, codes, by_slot):
    return shared_effects.Rows(sets, X, codes, 4, ONES).exposure_sums(by_slot)


def flow(**changes):
    sound = {"steps": np.ones((1, 2, 1)), "bounds": ints(0, 4), "units": ints(0, 1, 2, 3)}
    return SimpleNamespace(**{**sound, "values": X, **changes})


def kept(**changes):
    """Rows 0 and 1 are kept from the second and third of four slots on."""
    entries = {"bounds": ints(0, 4), "slots": ints(0, 1, 2, 3), "survival": ONES}
    rows = {"rows": ints(0, 1), "joins": ints(1, 2), "inverse": ONES[:2]}
    return SimpleNamespace(**{**entries, **rows, **changes})


BOUNDS = [ints(), ints(0), ints(0, 5), ints(-1, 4), ints(0, 9, 4), ints(0, -3, 4)]
LAYOUTS = [
    *({name: bounds} for name in ("row_bounds", "slot_bounds") for bounds in BOUNDS),
    {"row_bounds": ints(0, 2, 4)},
    {"row_bounds": ints(0, 9, 4), "slot_bounds": ints(0, 2, 4)},
    {"hi": ints(1, 2)},
    {"lo": ints(0)},
]
FROM_ZERO = {"lo": ints(0, 0, 0, 0), "entering": ints()}
PLAIN = sets(**FROM_ZERO)
BADLY_PLAIN = [sets(**FROM_ZERO | c) for c in (*LAYOUTS, {"hi": ints(1, 2, 3, 5)})]
NO_INDEX = [ints(0, 1, 2, 4), ints(0, 1, 2, -1), ints(0, 1)]
BADLY_KEPT = [
    *(kept(bounds=bounds) for bounds in BOUNDS),
    *(kept(slots=slots) for slots in NO_INDEX),
    kept(rows=ints(0, 4)),
    kept(joins=ints(1)),
    kept(inverse=ONES[:1]),
]

ROWS = WindowRows.of(RiskSets(None, np.arange(1.0, 5), np.ones(4, dtype=bool)), X, ONES, 0.0)
HATS, ZEROS = Windows.hats(np.array([1.0, 3.0])), np.zeros((2, 1))
TABLES = ROWS.tables(HATS, ZEROS)
BAD_ROWS = [
    *(replace(ROWS, sets=sets(**c)) for c in LAYOUTS),
    *(replace(ROWS, **{name: ONES[:3]}) for name in ("base", "event", "slot_events")),
    *(replace(ROWS, slot_x=x) for x in (X[:3], np.ones((4, 1)))),
]
BAD_WINDOWS = [replace(HATS, upper=ONES[:1]), replace(HATS, lower=np.full(2, np.nan))]
BAD_COEFFICIENTS = [np.zeros(shape) for shape in ((3, 1), (2, 3), (2, 0))]
BAD_TABLES = [
    *(replace(TABLES, windows=each) for each in BAD_WINDOWS),
    *(replace(TABLES, coefficients=each) for each in BAD_COEFFICIENTS),
    *(replace(TABLES, sums=each) for each in (TABLES.sums[:-1], TABLES.sums[:, 1:].copy())),
    replace(TABLES, first=TABLES.first[:1]),
    replace(TABLES, bounds=TABLES.bounds[::-1].copy()),
]

# A kernel, arguments that it accepts, and by position the ones that it must not.
KERNELS = [
    (
        windows.window_sums,
        (ROWS, HATS, ZEROS, True),
        {0: BAD_ROWS, 1: BAD_WINDOWS, 2: BAD_COEFFICIENTS},
    ),
    (windows.table_ranges, (ROWS.sets, HATS), {1: BAD_WINDOWS}),
    (
        windows.fill_tables,
        (ROWS, replace(TABLES, sums=0 * TABLES.sums), 0, 1),
        {
            0: BAD_ROWS,
            1: [*BAD_TABLES[:-2], replace(TABLES, extras=np.zeros((len(TABLES.sums) + 1, 2)))],
            2: [-1, 1],
            3: [0],
        },
    ),
    (
        windows.window_residuals,
        (ROWS, TABLES, ints(0, 3), True, False),
        {0: BAD_ROWS, 1: BAD_TABLES, 2: [ints(-1), ints(4)]},
    ),
    (
        subdistribution_sums.carried_sums,
        (kept(), ONES, X, 4),
        {0: BADLY_KEPT, 1: [ONES[:3]], 3: [3]},
    ),
    (
        subdistribution_sums.add_exposure,
        (kept(), X, X.copy()),
        {0: BADLY_KEPT, 1: [X[:3], np.ones((4, 1))]},
    ),
    (
        subdistribution_sums.spanning_sums,
        (kept(), ONES, X, X, ONES, ints(0, 1), ints(0, 1, 2, 3), 3),
        {0: BADLY_KEPT, 3: [np.ones((4, 1))], 4: [ONES[:3]], 5: [ints(0, 4), ints(0)], 6: NO_INDEX},
    ),
    (
        sweep.at_risk_sums,
        (sets(), ONES, X),
        {
            0: [sets(**c) for c in (*LAYOUTS, {"entering": ints(4)}, {"entering": ints(-1)})],
            1: [ONES[:3]],
            2: [X[:3]],
        },
    ),
    (
        sweep.sweep_events,
        (sets(), X, ONES, ONES, ONES[:3], (ONES, X), {"hazard": np.zeros(4)}),
        {
            0: [sets(**c) for c in LAYOUTS],
            1: [X[:3]],
            3: [ONES[:3]],
            4: [ONES],
            5: [(ONES[:3], X), (ONES, np.ones((4, 1)))],
            6: [{"hazard": np.zeros(3)}, {"hazard": np.zeros(4), "mean": X.copy()}],
        },
    ),
    (
        sweep.exposure_sums,
        (sets(), X),
        {
            0: [
                *(sets(**c) for c in LAYOUTS),
                sets(hi=ints(1, 2, 3, 5)),
                sets(lo=ints(0, 0, 0, -1)),
                sets(lo=ints(0, 0, 0, 9)),
                sets(entering=ints()),
            ],
            1: [X[:3]],
        },
    ),
    (
        sweep.spare_ties,
        (X.copy(), X, ints(1, 2, 3, 4), ONES),
        {1: [X[:3], np.ones((4, 1))], 2: [ints(1, 2, 3, -1)], 3: [ONES[:3]]},
    ),
    (sweep.at_risk_totals, (PLAIN, ONES), {0: BADLY_PLAIN, 1: [ONES[:3]]}),
    (sweep.exposure_sums, (PLAIN, ONES[:, None]), {0: BADLY_PLAIN}),
    (
        sweep.expected_events,
        (PLAIN, ONES, ONES, ONES, ONES, 0.0, False),
        {0: BADLY_PLAIN, **{position: [ONES[:3]] for position in (1, 2, 3, 4)}},
    ),
    (
        sweep.event_totals,
        (ints(1, 2, 3, 4), np.ones(4, dtype=np.uint8), ONES, 4),
        {0: [ints(1, 2, 3, 5), *NO_INDEX[1:]], 2: [ONES[:3]], 3: [3, -2]},
    ),
    (
        shared_predictors,
        (PLAIN, X, ints(0, 1, 2, 3), ONES, ONES[:2], ONES),
        {0: BADLY_PLAIN, 1: [X[:3]], 2: NO_INDEX, 3: [ONES[:3]], 4: [ONES], 5: [ONES[:3]]},
    ),
    (
        shared_residual_sums,
        (PLAIN, ints(0, 1, 2, 3), ONES, np.ones(4)),
        {0: BADLY_PLAIN, 1: NO_INDEX, 2: [ONES[:3]], 3: [np.ones(3)]},
    ),
    (
        group_sums.switch_products,
        (steps(), ONES[:2], ints(0, 1), ints(0, 1, 2)),
        {1: [ONES], 2: [ints(0, 2), ints(-1, 1)], 3: [ints(0, 2), ints(0, 1, 3), ints(-1, 1, 2)]},
    ),
    *(
        (
            kernel,
            (PLAIN, ints(0, 1, 2, 3), X.copy()),
            {0: BADLY_PLAIN, 1: NO_INDEX, 2: [np.ones((3, 2)), np.ones((4, 0))]},
        )
        for kernel in (shared_effect_sums, shared_exposure_sums)
    ),
    (
        shared_effects.squared_levels,
        (np.arange(8), ints(0, 1, 2, 3), 4, ONES, ONES, ONES),
        {0: [ints(8), ints(-1)], 1: NO_INDEX, 2: [3], 4: [ONES[:3]], 5: [ONES[:3]]},
    ),
    (flows.by_unit, (flow(), 4), {0: [flow(values=X[:3]), flow(bounds=ints(0, 5))], 1: [3]}),
    (sweep.add_outer, (X.copy(), ONES, ONES[:2]), {1: [ONES[:3]], 2: [ONES]}),
    (
        group_sums.step_covariance_along,
        (steps(), X[:2], X[:1]),
        {1: [X[:1]], 2: [X[:2], np.ones((1, 1))]},
    ),
    (ordering.inverse, (ints(3, 2, 1, 0),), {0: NO_INDEX[:2]}),
    (
        ordering.tie_runs,
        (ONES.copy(), ints(3, 2, 1, 0), ONES.copy(), 0.1),
        {1: NO_INDEX, 2: [np.ones(3)]},
    ),
    (ordering.gather, (np.ones(5000), np.arange(5000)), {0: [ONES], 1: [-np.arange(5000)]}),
    (cholesky.inverse, (np.eye(2), 10.0), {0: [X, X.T, np.ones((0, 0))]}),
    (
        subsets.subset_sums,
        (sets(), X, ONES, ints(1, 1, 1, 1), ints(1, 1, 1, 1), False),
        {
            0: [sets(**c) for c in LAYOUTS],
            1: [X[:3]],
            2: [ONES[:3]],
            3: [ints(1, 1, 1), ints(1, 1, 1, 2), ints(1, 1, 1, -1)],
            4: [ints(1, 1, 1), ints(1, 1, 1, 5), ints(1, 1, 1, -1)],
        },
    ),
    *(
        (
            kernel,
            (np.eye(4), ONES, 2 * ONES, np.zeros(4), 1e-9, 4),
            {0: [X, X.T.copy()], 1: [ONES[:3]], 2: [np.ones(3)], 3: [np.ones(3)], 5: counts},
        )
        for kernel, counts in ((descent.descend, []), (descent.settle, [0, -1]))
    ),
    (sweep.weighted_gram, (X, ONES), {1: [ONES[:3]]}),
    (
        sweep.finish_score_residuals,
        (X.copy(), X, ONES, ONES, ONES, ints(1, 2, 3, 4), X),
        {0: [np.ones((4, 1))], 5: [ints(0, 2, 3, 4), ints(1, 2, 3, 5), ints(1)], 6: [X[:3]]},
    ),
    (ordering.group_order, (ints(0, 1), 2), {0: [ints(0, 2), ints(-1, 0)], 1: [1, -1]}),
    (
        ordering.number_slots,
        (ONES / 2, ONES, np.ones(4, dtype=np.uint8), ints(0, 4)),
        {0: [ONES[:3]], 2: [np.ones(3, dtype=np.uint8)], 3: BOUNDS},
    ),
    (ordering.standardised_rows, (X, ints(3, 2, 1, 0), ints(0, 4)), {1: NO_INDEX, 2: BOUNDS}),
    (
        group_sums.add_rows,
        (X.copy(), ints(0, 1, 2, 3), np.ones(4), X, ints(3, 2, 1, 0)),
        {0: [np.ones((4, 1))], 1: NO_INDEX, 2: [np.ones(3)], 4: NO_INDEX},
    ),
    (
        flows.state_slopes,
        (np.ones((1, 2, 3)), ints(0), ints(1), np.array([1.0, 0.0]), 1),
        {1: [ints(2), ints(0, 0)], 2: [ints(-1)], 4: [2, -1]},
    ),
    (group_sums.cumulate_rows, (X.copy(), X, np.ones(4)), {0: [X[:1].copy()], 2: [np.ones(3)]}),
    (group_sums.sum_by_code, (ints(0, 1, 2, 3), X, 4), {0: NO_INDEX, 2: [3, -1]}),
    (
        group_sums.step_products,
        (steps(), steps(), 2),
        {
            0: [steps(bounds=b) for b in (ints(), ints(2), ints(0, 7, 2), ints(0, 1, 1, 2))],
            1: [steps(units=ints(0, 2)), steps(values=np.ones(1))],
            2: [1, -1],
        },
    ),
    (group_sums.add_by_code, (X.copy(), ints(0, 1, 2, 3), X), {0: [np.ones((4, 1))], 1: NO_INDEX}),
    *(
        (
            march,
            (np.ones((4, 2, 3)), ints(0, 4), np.ones((1, 3, 1)), np.ones((4, added, 1)), None),
            {
                0: [np.ones((4, 3, 3))],
                1: BOUNDS,
                2: [np.ones((1, 2, 1))],
                3: [np.ones((3, added, 1))],
                4: [np.ones((3, 1, 1)), np.ones((4, 4, 1))],
            },
        )
        for march, added in ((baseline_recursion.backward, 2), (baseline_recursion.forward, 1))
    ),
    (
        group_sums.add_running_sums,
        (np.ones((3, 2)), X, np.ones(3), True),
        {0: [np.ones((4, 2))], 1: [X[:3], np.ones((4, 1))], 2: [np.ones(2)]},
    ),
    (group_sums.step_covariance, (steps(), X), {0: [steps(bounds=ints(-5, 1, 2))], 1: [X[:1]]}),
    (
        ranks.rank_balance,
        (ints(0, 2, 4), ints(0, 1, 2, 3), ONES, ints(0, 2, 4), ints(0, 1, 2, 3), 4),
        {0: BOUNDS, 1: NO_INDEX, 2: [ONES[:3]], 3: BOUNDS, 4: NO_INDEX, 5: [3]},
    ),
    (
        regression.logit_sums,
        (np.ones((2, 4)), np.full((2, 4), 0.5), ONES, np.zeros((1, 2)), 0, 4),
        {
            1: [np.ones((1, 4)), np.ones((2, 3))],
            2: [ONES[:3]],
            3: [np.zeros((1, 1)), np.zeros((0, 2)), np.zeros((2, 2))],
            4: [-1],
            5: [5],
        },
    ),
]


@pytest.mark.parametrize("kernel, sound, faults", KERNELS, ids=[k[0].__name__ for k in KERNELS])
def test_wrong_shapes_and_indices_are_refused(kernel, sound, faults):
    kernel(*sound)
    for position, values in faults.items():
        for value in values:
            with pytest.raises(ValueError, match=r"differ in|outside|do not cut|is needed"):
                kernel(*sound[:position], value, *sound[position + 1 :])
