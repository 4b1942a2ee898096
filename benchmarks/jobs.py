"""What is timed, against whom, and the targets."""

from __future__ import annotations

from dataclasses import dataclass

SMALL, LARGE, HUGE = 100_000, 1_000_000, 10_000_000
FLOOR_TARGET = 2.5
TIME_GROWTH, MEMORY_GROWTH = 14, 11


@dataclass(frozen=True)
class Contender:
    label: str
    package: str
    in_r: bool = False
    most_rows: int = LARGE
    same_model: bool = True


@dataclass(frozen=True)
class Job:
    """`fit` names an entry of `ours.FITS`, and `task` the function of `ours` that uses it."""

    title: str
    fit: str
    task: str = "fit"
    table: str = "cohort"
    p: int = 10
    rows: int = LARGE
    peers: tuple[Contender, ...] = ()
    speedup: float | None = None
    """How many times faster than each peer it should be."""
    floor: bool = False
    cost: float | None = None
    """The most time it should take, in plain Cox fits."""
    memory: float = 15
    """The most memory it should take, in design matrices."""


OURS = Contender("survformula", "survformula")
FLOOR = Contender("NumPy floor", "numpy", same_model=False)
_COX = (Contender("PyPI survival", "survival"), Contender("R coxph", "survival", in_r=True))
_SLOWER = (
    Contender("R mets", "mets", in_r=True, most_rows=10_000),
    Contender("lifelines", "lifelines", most_rows=10_000),
    Contender("scikit-survival", "sksurv", most_rows=10_000),
    Contender("statsmodels", "statsmodels", most_rows=10_000),
)
_RISK = (Contender("R riskRegression", "riskRegression", in_r=True),)
_VARYING = (
    Contender("R timecox", "timereg", in_r=True, same_model=False),
    Contender("R coxph with tt()", "survival", in_r=True, same_model=False),
)
_FINE_GRAY = (
    Contender("PyPI comprisk", "comprisk"),
    Contender("R cifreg", "mets", in_r=True),
    Contender("R crr", "cmprsk", in_r=True),
)
_COMP_RISK = (Contender("R comp.risk", "timereg", in_r=True),)

RACES = {
    "cox": Job("Cox", "cox", peers=_COX + _SLOWER, speedup=5, floor=True),
    "wide": Job("Cox, 50 covariates", "cox", p=50, rows=SMALL, peers=_COX, speedup=5, floor=True),
    "registry": Job(
        "Cox, delayed entry, strata, clusters", "registry", table="registry", peers=_COX, speedup=5
    ),
    "pbc": Job("Cox on PBC", "pbc", table="pbc", p=5, rows=416, peers=_COX, speedup=0.5),
    "survival-band": Job("Cox and a survival band", "cox", "fit_and_band", peers=_RISK, speedup=50),
    "constancy": Job(
        "One tv() term and its test", "varying", "fit_and_test", p=5, peers=_VARYING, speedup=20
    ),
    "incidence-band": Job(
        "Two causes and an incidence band", "causes", "fit_and_band", peers=_RISK, speedup=50
    ),
    "fine-gray": Job("Fine–Gray", "fine_gray", peers=_FINE_GRAY, speedup=3),
    "incidence": Job("Incidence regression", "incidence", p=5, peers=_COMP_RISK, speedup=20),
}

_MODELS = (
    Job("CoxPH", "cox", memory=5),
    Job("CoxPH, robust", "robust", memory=5),
    Job("CoxPH, delayed entry, strata, clusters", "registry", table="registry", memory=5),
    Job("AssistedCox", "assisted", cost=4),
    Job("CauseSpecificCox, unknown causes", "masked", cost=6),
    Job("FineGray", "fine_gray"),
    Job("TimeVaryingCox", "varying", cost=40),
    Job("PartialStrataCox", "strata", table="incomplete", cost=40),
    Job("IncidenceRegression, IPW", "ipw", table="incomplete", cost=60),
    Job("IncidenceRegression, AIPW", "aipw", table="incomplete", cost=60),
)
SCALING = {f"fit-{job.fit}": job for job in _MODELS} | {
    f"band-{job.fit}": Job(f"Band after {job.title}", job.fit, "band", job.table, cost=10)
    for job in _MODELS
}
BASELINE = "fit-cox"
LARGEST = Job("Cox", "cox", rows=HUGE)
