"""Functions that people bring from R, and what to say when the caller has none of that name."""

UNSUPPORTED = {
    "tt": "tt() must be a term by itself, in the main formula of CoxPH. Elsewhere, tv(x) estimates "
    "a time-varying coefficient, and Surv(start, stop, status) takes covariates that change.",
    "s": "s() is not supported. pspline(x) is a penalised spline, and ns(x, df=4) a plain one.",
    "tcut": "A time scale is an option of pyears, as in cuts={'age': [50, 60, 70]}.",
    "const": "const() is not needed: a coefficient is constant unless its term is inside tv().",
    **dict.fromkeys(
        ("ordered", "as.ordered"),
        "For R's coding of an ordered factor write C(x, contr.poly); factor(x) compares levels.",
    ),
    **{f: f"{f}() must be a term, not part of an expression." for f in ("tv", "cluster", "offset")},
    **{f: f"{f}() belongs on the left of '~', by itself." for f in ("Surv", "Event", "State")},
}
