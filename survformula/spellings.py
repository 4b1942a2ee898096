"""What R, lifelines and statsmodels call things, for errors that give the spelling here."""

from __future__ import annotations

from collections.abc import Collection

_ON_RESULTS = ", on the result's summary_frame(), median() or plot()"
# Their names; the option that they are here, if any; and how to say it.
_OPTIONS = (
    ("subset", None, "Select the rows first, as in data[data['age'] > 60]"),
    ("robust", "cov_type", "cov_type='robust'"),
    ("method", "ties", "ties=, as in ties='breslow'"),
    ("type stype", "method", "method="),
    ("ctype", "ties", "ties='efron' for R's ctype=2"),
    ("na_action na_rm", "missing", "missing='drop' or missing='raise'"),
    ("iter_max iter max_iter control", "maxiter", "maxiter="),
    ("eps gtol", "tol", "tol="),
    ("conf_type", "transform", "transform="),
    ("conf_type", None, f"Here that is transform={_ON_RESULTS}"),
    ("conf_int conf_level level", "alpha", "alpha=, such as 0.05 for 95%"),
    ("conf_int conf_level alpha", None, f"Here that is alpha=0.05 for 95%{_ON_RESULTS}"),
    ("weights_col", "weights", "weights="),
    ("cluster_col groups", "cluster", "cluster="),
    ("id_col", "id", "id="),
    ("failcode etype event_of_interest", "cause", "cause="),
    ("cencode cens_code", "censored", "censored="),
    ("rmean", "tau", "tau="),
    ("fun type", "what", "what="),
    ("strata", None, "Strata go in the formula, as strata(x)"),
    ("offset", None, "An offset goes in the formula, as offset(x)"),
    ("entry entry_col", None, "Entry times go in the formula, as Surv(entry, time, status)"),
    ("duration_col event_col status", None, "That goes in the formula, as Surv(time, status)"),
    ("x y model se_fit", None, "It is not needed: a fit keeps what its methods use"),
    ("init", None, "Starting values are not supported"),
    ("timefix", None, "Times that differ only by rounding error are always tied"),
    ("singular_ok", None, "A collinear term is an error, which names it"),
)

FUNCTIONS = {
    **dict.fromkeys(
        ("coxph", "cph", "CoxPHFitter", "PHReg"), "fit('Surv(time, status) ~ x', data)"
    ),
    **dict.fromkeys(("survreg", "flexsurvreg"), "fit('Surv(time, status) ~ x', data, dist=...)"),
    **dict.fromkeys(
        ("crr", "finegray"),
        "fit('Event(time, cause) ~ x', data, cause=1, hazard='subdistribution')",
    ),
    "KaplanMeierFitter": "survfit('Surv(time, status) ~ group', data)",
    "cuminc": "survfit('Event(time, cause) ~ group', data)",
    "Surv": "fit('Surv(time, status) ~ x', data), with the whole formula in quotes",
}
"""By their name, the call to make here."""


def spelling(name: str, options: Collection[str]) -> str:
    """A sentence on how another package's option is given here, among `options`; or ""."""
    key = name.replace(".", "_").lower()
    for theirs, ours, text in _OPTIONS:
        if key in theirs.split() and key not in options and (ours is None or ours in options):
            return f" {text}." if ours is None else f" Here that is {text}."
    return ""
