"""What is timed, against whom, and the targets. The jobs run in the order of `JOBS`."""

from __future__ import annotations

from dataclasses import dataclass, replace

SMALL, LARGE = 100_000, 1_000_000
TIME_GROWTH, MEMORY_GROWTH = 14, 11
OPTIMALITY = 0.01
HEAVY_LIBRARIES = ("matplotlib", "dask", "sklearn", "docx")


@dataclass(frozen=True)
class Case:
    """`model` names an entry of `ours.FITS`, and `task` the function of `ours` that uses it."""

    model: str
    task: str = "fit"
    table: str = "cohort"
    rows: int = SMALL
    p: int = 10


@dataclass(frozen=True)
class Peer:
    """`task` names a function of `peers.py`, or of `peers.R` if the label starts with R."""

    label: str
    package: str
    task: str
    speedup: float | None = None
    """How many times faster than this peer we should be."""
    most_rows: int = LARGE
    """Where to stop a slow peer, to keep the run short."""
    tolerance: float | None = 1e-4
    """The largest gap between the answers; None if the models differ."""

    @property
    def in_r(self) -> bool:
        return self.label.startswith("R ")


@dataclass(frozen=True)
class Race:
    """A case's last stage beside each peer, on growing tables."""

    title: str
    case: Case
    peers: tuple[Peer, ...]


@dataclass(frozen=True)
class Cost:
    """A case's last stage, in multiples of another model's fit to the same table."""

    title: str
    case: Case
    limit: float | None = None
    unit: str = "cox"


@dataclass(frozen=True)
class Growth:
    """A case, and the band after it if it has one, on a table and on one ten times as long."""

    title: str
    case: Case
    cost: float | None = None
    """The most time that the fit should take on the shorter table, in Cox fits."""
    band_cost: float | None = None
    designs: float | None = None
    """The most memory that the fit should take on the longer table, in design matrices."""
    band_designs: float | None = None
    linear_time: bool = True


@dataclass(frozen=True)
class Capacity:
    """A case that should run at all under the cap on memory."""

    title: str
    case: Case


@dataclass(frozen=True)
class Import:
    """Importing the package should load none of `HEAVY_LIBRARIES`."""

    title: str


Job = Race | Cost | Growth | Capacity | Import

_PYPI = Peer("PyPI survival", "survival", "survival_cox", 5)
_COXPH = Peer("R coxph", "survival", "coxph", 5)
_FLOOR = Peer("NumPy floor", "numpy", "floor", 1 / 1.3, tolerance=None)
_SMALL_COX = (replace(_PYPI, speedup=1.5), replace(_COXPH, speedup=0.5))
_LASSO = (
    Peer("scikit-survival Coxnet", "sksurv", "sksurv_path", 1.5),
    Peer("R glmnet", "glmnet", "glmnet", 1.5),
)

_WEIBULL = Case("weibull", "covariate_effects", rows=640_000)
_SPLINE = Case("spline", "covariate_effects", rows=160_000)
_FRAILTY = Case("gamma", table="frail", rows=40_000)
_STANDARDISED = Case("cox", "standardised", "trial", rows=160_000)
_SCORES = Case("cox", "fit_then_score", rows=160_000)

_TARGETS: dict[str, Job] = {
    "cox": Race("Cox", Case("cox", rows=LARGE), (_FLOOR, _PYPI, _COXPH)),
    "small": Race("Cox, small", Case("cox", rows=400), _SMALL_COX),
    "pbc": Race("Cox on PBC", Case("pbc", table="pbc", rows=416, p=5), _SMALL_COX),
    "kaplan-meier": Race(
        "Kaplan–Meier at one time",
        Case("kaplan_meier", "at_one_time", rows=LARGE, p=1),
        (Peer("statsmodels", "statsmodels", "statsmodels_curve", 1),),
    ),
    "log-rank": Race(
        "Log-rank test",
        Case("log_rank", table="trial", rows=LARGE, p=1),
        (Peer("statsmodels", "statsmodels", "statsmodels_log_rank", 1),),
    ),
    "cost-tv": Cost("`tv()` at its defaults", Case("varying"), 20),
    "cost-subjects": Cost(
        "1,000 subjects' incidence with errors, one time", Case("causes", "fit_then_predict"), 20
    ),
    "cost-subjects-tv": Cost(
        "1,000 subjects' survival with errors after `tv()`", Case("varying", "fit_then_predict"), 20
    ),
    "cost-gaps-cox": Cost(
        "Cox, unknown statuses and a sampled covariate", Case("cox_gaps", table="two_gaps"), 3
    ),
    "cost-gaps-causes": Cost(
        "Cause-specific Cox, unknown causes and a sampled covariate",
        Case("causes_gaps", table="two_gaps"),
        3,
        unit="causes",
    ),
    "cost-gaps-fine-gray": Cost(
        "Fine–Gray, unknown causes and a sampled covariate",
        Case("fine_gray_gaps", table="two_gaps"),
        3,
        unit="fine_gray",
    ),
    "cost-weibull": Cost("Weibull", _WEIBULL, 2),
    "cost-spline": Cost("Royston–Parmar", _SPLINE, 5),
    "cost-frailty": Cost("Gamma frailty", _FRAILTY, 25),
    "cost-standardised": Cost("Cox, standardised curves and a difference band", _STANDARDISED, 10),
    "cost-scores": Cost("Brier and AUC with errors, ten times", _SCORES, 15),
    "weibull": Race(
        "Weibull",
        _WEIBULL,
        (
            Peer("PyPI survival", "survival", "survival_weibull", 5),
            Peer("lifelines", "lifelines", "lifelines_weibull", 5),
            Peer("R survreg", "survival", "survreg", 5),
        ),
    ),
    "spline": Race(
        "Royston–Parmar",
        _SPLINE,
        (
            Peer("SurPyval", "surpyval", "surpyval_spline", 20),
            # Its gradient and Hessian are finite differences.
            Peer("greenwood", "greenwood", "greenwood_spline", 20, tolerance=1e-2),
        ),
    ),
    "frailty": Race(
        "Gamma frailty",
        _FRAILTY,
        # At its defaults R stops a few per cent short of the frailty's variance.
        (Peer("R coxph", "survival", "frailty", 50, tolerance=1e-2),),
    ),
    "lasso": Race("Lasso path, 100 columns", Case("lasso", "path", "scaled", 160_000, 100), _LASSO),
    "lasso-wide": Race(
        "Lasso path, 5,000 columns", Case("lasso", "path", "scaled", 500, 5_000), _LASSO
    ),
    "standardised": Race(
        "Standardised difference",
        _STANDARDISED,
        (
            Peer("SurPyval, one time, no band", "surpyval", "surpyval_standardised"),
            Peer("R mets, one time, no band", "mets", "survivalG", most_rows=40_000),
        ),
    ),
    "scores": Race("Brier and AUC", _SCORES, (Peer("SurPyval", "surpyval", "surpyval_scores", 5),)),
    "states": Race(
        "State probabilities with errors",
        Case("states", "at_every_time", "illness", rows=40_000, p=1),
        (Peer("R survfit", "survival", "survfit", 10),),
    ),
    "import": Import("`import survformula`"),
}


def _banded(title: str, model: str, table: str = "cohort", p: int = 10, **limits: float) -> Growth:
    return Growth(title, Case(model, "fit_then_band", table, p=p), **limits)


_LIMITS = {"band_cost": 10, "designs": 15, "band_designs": 15}
_GROWTH = (
    _banded("Cox", "cox", **_LIMITS | {"designs": 5}),
    _banded("Cox, robust", "robust", band_cost=10, designs=3.5, band_designs=3.5),
    _banded(
        "Cox, delayed entry, strata, clusters", "registry", "registry", **_LIMITS | {"designs": 5}
    ),
    _banded("Assisted Cox", "assisted", cost=4, **_LIMITS),
    _banded("Cause-specific Cox, unknown causes", "masked", cost=6, **_LIMITS),
    _banded("Fine–Gray", "fine_gray", **_LIMITS),
    _banded("`tv()`", "varying", **_LIMITS),
    _banded("`tv()`, given a bandwidth", "bandwidth", cost=40, **_LIMITS),
    _banded("Unknown strata", "strata", "incomplete", cost=40, **_LIMITS),
    _banded("Incidence regression, IPW", "ipw", "incomplete", cost=60, **_LIMITS),
    _banded("Incidence regression, AIPW", "aipw", "incomplete", cost=60, **_LIMITS),
    _banded("Cause-specific Cox with `tv()`", "causes_varying"),
    _banded("Cox, unknown statuses and a sampled covariate", "cox_gaps", "two_gaps"),
    _banded("Cox, treatment weights", "weighted", "trial"),
    _banded("Weibull", "weibull"),
    _banded("Weibull, interval-censored", "interval", "visits"),
    _banded("Royston–Parmar", "spline"),
    _banded("Gamma frailty", "gamma", "frail"),
    _banded("Normal frailty", "normal", "frail"),
    _banded("`pspline()`", "pspline"),
    _banded("Firth's correction", "firth"),
    _banded("Multi-state Cox", "multi_state", "illness", p=1),
    _banded("Kaplan–Meier", "kaplan_meier", p=1),
    _banded("Aalen–Johansen", "aalen_johansen", p=1),
    _banded("State probabilities", "states", "illness", p=1),
    _banded("Mean number of events", "recurrent", "repeated", p=1),
    Growth("Turnbull", Case("turnbull", table="visits", p=1)),
    Growth("Log-rank test", Case("log_rank", table="trial", p=1)),
    Growth("Gray's test", Case("gray", table="trial", p=1)),
    Growth("Exact ties, sets of five", Case("exact", table="visits"), linear_time=False),
    Growth("`tt()`, 20 event times", Case("transformed", table="visits"), linear_time=False),
    Growth("Lasso path", Case("lasso", "path", "scaled")),
)
_SCALING: dict[str, Job] = {
    **{f"growth-{job.case.model.replace('_', '-')}": job for job in _GROWTH},
    "growth-standardised": Growth(
        "Cox, standardised curves and a difference band", replace(_STANDARDISED, rows=SMALL)
    ),
    "growth-scores": Growth("Brier and AUC", replace(_SCORES, rows=SMALL)),
}

_OTHERS: dict[str, Job] = {
    "other-cox": Race(
        "Cox, other packages",
        Case("cox", rows=10_000),
        (
            Peer("R mets", "mets", "phreg", 5),
            Peer("lifelines", "lifelines", "lifelines_cox", 5),
            Peer("scikit-survival", "sksurv", "sksurv_cox", 5),
            Peer("statsmodels", "statsmodels", "statsmodels_cox", 5),
        ),
    ),
    "wide": Race(
        "Cox, 50 covariates", Case("cox", p=50), (replace(_FLOOR, speedup=1 / 2.5), _PYPI, _COXPH)
    ),
    "registry": Race(
        "Cox, delayed entry, strata, clusters",
        Case("registry", table="registry", rows=LARGE),
        (_PYPI, replace(_COXPH, most_rows=SMALL)),
    ),
    "survival-band": Race(
        "Cox and a survival band",
        Case("cox", "fit_and_band", rows=LARGE),
        (Peer("R riskRegression", "riskRegression", "predictCox", 50, most_rows=40_000),),
    ),
    "constancy": Race(
        "One `tv()` term and its test",
        Case("varying", "fit_and_test", rows=LARGE, p=5),
        (
            Peer("R coxph with tt()", "survival", "tt", 20, tolerance=None),
            Peer("R timecox", "timereg", "timecox", 20, most_rows=1_000, tolerance=None),
        ),
    ),
    "incidence-band": Race(
        "Two causes and an incidence band",
        Case("causes", "fit_and_band", rows=LARGE),
        # It takes over 5 GB at 10,000 rows, more than its growth until then foretells.
        (Peer("R riskRegression", "riskRegression", "CSC", 50, most_rows=2_500),),
    ),
    "fine-gray": Race(
        "Fine–Gray",
        Case("fine_gray", rows=LARGE),
        (
            Peer("PyPI comprisk", "comprisk", "comprisk", 3),
            Peer("R cifreg", "mets", "cifreg", 3, most_rows=10_000),
            Peer("R crr", "cmprsk", "crr", 3, most_rows=1_000),
        ),
    ),
    "incidence": Race(
        "Incidence regression",
        Case("incidence", rows=LARGE, p=5),
        (Peer("R comp.risk", "timereg", "comp.risk", 20),),
    ),
    **{
        f"cost-{call}": Cost(
            f"`{call}`", Case("counting", call, "repeated", LARGE), unit="counting"
        )
        for call in ("survsplit", "tmerge", "survcheck", "pyears")
    },
    "largest": Capacity("Cox", Case("cox", rows=10_000_000)),
}

JOBS = _TARGETS | _SCALING | _OTHERS


def shrunk(job: Job) -> Job:
    """The job on small tables, to show that it runs and agrees."""
    if isinstance(job, Import):
        return job
    return replace(job, case=replace(job.case, rows=min(job.case.rows, 1_000)))
