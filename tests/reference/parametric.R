# R's numbers for Parametric and Turnbull's estimate. It needs flexsurv.
# Run from the repository root: Rscript tests/reference/parametric.R
library(survival)
library(flexsurv)

d <- read.csv("survformula/datasets/data/lung.csv", na.strings = c("", "NA"))
row <- seq_len(nrow(d)) - 1
# Visits at intervals of 60 to 120 days. One death in five is seen exactly.
gap <- 60 + 20 * (row %% 4)
seen <- d$status == 1 | row %% 5 == 0
d <- transform(d,
  lo = ifelse(seen, time, time - time %% gap),
  hi = ifelse(status == 1, NA, ifelse(seen, time, time - time %% gap + gap)),
  entry = floor(time * (row %% 3) / 4), whole = 1 + row %% 3, fractional = 0.5 + (row %% 7) / 4,
  family = row %/% 3, z = (age - 60) / 10, years = time / 365
)
d$lo[d$lo == 0] <- NA
new <- data.frame(z = c(-1, 0.5), sex = c(1, 2))
tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)

by_survreg <- function(formula, dist, ...) {
  extra <- list(...)
  arguments <- lapply(extra, function(value) if (is.character(value)) as.name(value) else value)
  fit <- do.call(survreg, c(list(as.formula(formula), quote(d), dist = dist, control = tight), arguments))
  free <- nrow(fit$var)
  out <- list(
    formula = formula, options = c(list(dist = dist), extra),
    params = unname(c(coef(fit), log(fit$scale)))[seq_len(free)], cov = unname(fit$var),
    loglik = fit$loglik, lp = unname(fit$linear.predictors[1:12])
  )
  if (!grepl("offset", formula)) { # For new data, predict.survreg leaves an offset out.
    q <- predict(fit, new, type = "quantile", p = c(0.1, 0.5, 0.9), se.fit = TRUE)
    out <- c(out, list(quantile = unname(q$fit), quantile_se = unname(q$se.fit)))
  }
  if (!length(extra) && !grepl("offset", formula)) {
    kinds <- c("response", "deviance", "working", "ldcase", "dfbeta", "dfbetas")
    out$residuals <- sapply(kinds, function(k) unname(head(residuals(fit, k), 12)), simplify = FALSE)
  }
  out
}

right <- "Surv(time, status) ~ z + sex"
interval <- "Surv(lo, hi, type = 'interval2') ~ z + sex"
families <- c("weibull", "exponential", "lognormal", "loglogistic", "gaussian", "logistic", "extreme")
survreg_fits <- c(
  lapply(families, function(dist) by_survreg(right, dist)),
  lapply(families, function(dist) by_survreg(interval, dist)),
  list(
    by_survreg("Surv(time, status, type = 'left') ~ z + sex", "lognormal"),
    by_survreg("Surv(time - 300, status, type = 'left') ~ z + sex", "gaussian"),
    by_survreg("Surv(time, time + 40, family %% 4, type = 'interval') ~ z + sex", "loglogistic"),
    by_survreg("Surv(time, status) ~ z + sex + strata(sex)", "weibull"),
    by_survreg("Surv(time, status) ~ factor(sex) + z - 1", "weibull"),
    by_survreg("Surv(time, status) ~ z + sex - 1", "lognormal"),
    by_survreg("Surv(time, status) ~ z + offset(sex / 3)", "weibull"),
    by_survreg("Surv(time, status) ~ z + offset(sex * 90)", "logistic"),
    by_survreg(right, "weibull", scale = 0.6),
    by_survreg(right, "weibull", weights = "whole"),
    by_survreg(right, "weibull", cluster = "family"),
    by_survreg(right, "lognormal", weights = "fractional", robust = TRUE)
  )
)

times <- c(0.1, 0.5, 1, 2, 5)
by_flexsurv <- function(formula, dist, df = NULL, ours = formula) {
  # Without analytic gradients, as for intervals, the default differences stop the search early.
  size <- if (is.null(df)) 4 + (dist == "gengamma") else 3 + df + df * grepl("gamma", formula)
  control <- list(reltol = 1e-15, maxit = 5000, ndeps = rep(1e-5, size))
  fit <- if (is.null(df)) {
    flexsurvreg(as.formula(formula), data = d, dist = dist, control = control)
  } else {
    scale <- if (dist == "spline") "hazard" else "odds"
    flexsurvspline(as.formula(formula), data = d, k = df - 1, scale = scale, control = control)
  }
  curve <- function(what, ...) sapply(summary(fit, new, type = what, ci = FALSE, ...), `[[`, "est")
  list(
    formula = ours, dist = dist, knots = unname(exp(as.numeric(fit$knots))), loglik = fit$loglik,
    params = as.list(fit$res.t[, "est"]), se = as.list(fit$res.t[, "se"]),
    survival = unname(curve("survival", t = times)), hazard = unname(curve("hazard", t = times)),
    median = unname(curve("median")), restricted_mean = unname(curve("rmst", t = 4))
  )
}

responses <- c(
  "Surv(years, status)", "Surv(lo / 365, hi / 365, type = 'interval2')",
  "Surv(entry / 365, years, status)"
)
flexsurv_fits <- unlist(recursive = FALSE, lapply(paste(responses, "~ z + sex"), function(formula) {
  list(
    by_flexsurv(formula, "gompertz"), by_flexsurv(formula, "gengamma"),
    by_flexsurv(formula, "spline", 4), by_flexsurv(formula, "spline-odds", 3)
  )
}))
flexsurv_fits <- c(flexsurv_fits, list(by_flexsurv(
  "Surv(years, status) ~ z + sex + gamma1(sex) + gamma2(sex)", "spline", 2,
  ours = "Surv(years, status) ~ z + tv(sex)"
)))

turnbull <- summary(survfit(Surv(lo, hi, type = "interval2") ~ 1, d))
jsonlite::write_json(
  list(
    survreg = survreg_fits, flexsurv = flexsurv_fits, times = times,
    turnbull = list(time = turnbull$time, survival = turnbull$surv)
  ),
  "tests/reference/parametric.json",
  digits = I(11), auto_unbox = TRUE
)
