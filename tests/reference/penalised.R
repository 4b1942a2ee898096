# R's numbers for penalised terms. Run from the repository root: Rscript tests/reference/penalised.R
library(survival)

load_data <- function(name) read.csv(sprintf("survformula/datasets/data/%s.csv", name))
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 500, outer.max = 200)

fit <- function(data, formula, ties = "efron", weights = NULL) {
  table <- load_data(data)
  table$w <- if (is.null(weights)) 1 else as.numeric(table[[weights]])
  coxph(as.formula(formula), table, ties = ties, weights = w, control = tight, model = TRUE)
}

describe <- function(data, formula, ties = "efron", weights = NULL) {
  f <- fit(data, formula, ties, weights)
  shared <- grepl("^(gamma|gauss):", names(coef(f)))
  se <- if (length(shared)) sqrt(diag(f$var)) else numeric(0)
  found <- list(
    data = data, formula = formula, ties = ties, weights = weights,
    coef = I(as.numeric(coef(f)[!shared])), se = I(se[!shared]), df = I(f$df), loglik = f$loglik[2],
    theta = I(unname(sapply(f$history, function(h) h$theta))),
    frailties = I(as.numeric(if (any(shared)) coef(f)[shared] else f$frail)), frailty_se = I(se[shared]),
    integrated = f$history[[length(f$history)]]$c.loglik,
    martingale = I(unname(resid(f)[1:5]))
  )
  # With strata, R's residuals of a penalised fit do not sum to zero: take those of its predictor.
  if (grepl("strata", formula)) {
    again <- coxph(f$y ~ offset(f$linear.predictors) + strata(f$model[["strata(sex)"]]), ties = ties)
    found$martingale <- I(unname(resid(again)[1:5]))
  }
  if (!grepl("frailty", formula)) {
    # Rounding error splits the tied scores in f$concordance.
    f$linear.predictors <- round(f$linear.predictors, 9)
    found$concordance <- concordance(f)$concordance
    table <- summary(f)$coefficients
    found$parts <- unname(table[grepl("^pspline", rownames(table)), c(1, 2, 4), drop = FALSE])
    # cox.zph lays a diagonal penalty out wrongly, so it is a reference for splines alone.
    if (!grepl("ridge", formula)) found$zph <- unname(cox.zph(f)$table)
    curve <- summary(survfit(f, load_data(data)[2, ]), times = c(100, 300))
    found$curve <- list(estimate = curve$surv, se = curve$std.err)
  }
  found
}

lung <- "Surv(time, status) ~"
cgd <- "Surv(tstart, tstop, status) ~"
out <- list()
out$given <- list(
  describe("lung", paste(lung, "pspline(age, theta = 0.8) + sex")),
  describe("lung", paste(lung, "pspline(age, theta = 0.5, degree = 2, nterm = 6) + ph.ecog + strata(sex)"), "breslow"),
  describe("lung", paste(lung, "pspline(age, theta = 0.9) + pspline(wt.loss, theta = 0.6, Boundary.knots = c(-10, 40))")),
  describe("lung", paste(lung, "sex + ridge(age, ph.ecog, wt.loss, theta = 20)")),
  describe("lung", paste(lung, "ridge(sex, ph.ecog, theta = 20, scale = FALSE) + offset(age / 100)")),
  describe("cgd", paste(cgd, "treat + pspline(age, theta = 0.6)")),
  # With weights, Efron's rule and (start, stop) rows, R's penalised fit at theta = 0 is not its own
  # plain fit.
  describe("cgd", paste(cgd, "treat + pspline(age, theta = 0.7)"), "breslow", weights = "enum")
)
out$frailty_given <- list(
  describe("kidney", paste(lung, "age + sex + disease + frailty(id, theta = 1, sparse = FALSE)")),
  describe("kidney", paste(lung, "age + sex + frailty.gaussian(id, theta = 0.6, sparse = FALSE)"), "breslow"),
  describe("lung", paste(lung, "age + strata(sex) + frailty(inst, theta = 0.2, sparse = FALSE)")),
  describe("lung", paste(lung, "pspline(age, theta = 0.8) + sex + frailty.gamma(inst, theta = 0.2, sparse = TRUE)")),
  describe("cgd", paste(cgd, "treat + age + frailty(id, dist = 'gauss', theta = 0.7, sparse = FALSE)"))
)
out$gamma <- list(
  describe("kidney", paste(lung, "age + sex + frailty(id, eps = 1e-11)")),
  describe("cgd", paste(cgd, "treat + frailty(id, eps = 1e-11)")),
  describe("veteran", paste(lung, "karno + frailty(celltype, eps = 1e-11)"))
)
out$normal <- list(
  describe("kidney", paste(lung, "age + sex + disease + frailty(id, dist = 'gauss', sparse = FALSE)")),
  describe("kidney", paste(lung, "age + sex + disease + frailty(id, dist = 'gauss', sparse = TRUE)")),
  describe("cgd", paste(cgd, "treat + frailty(id, dist = 'gauss', sparse = FALSE)")),
  describe("veteran", paste(lung, "karno + frailty(celltype, dist = 'gauss')"))
)
out$tuned <- list(
  describe("lung", paste(lung, "pspline(age, df = 3, eps = 1e-7) + sex")),
  describe("lung", paste(lung, "sex + ridge(age, ph.ecog, wt.loss, eps = 1e-7)")),
  describe("veteran", paste(lung, "pspline(age, df = 0, eps = 1e-10) + karno")),
  describe("kidney", paste(lung, "age + sex + frailty(id, df = 10, eps = 1e-7, sparse = FALSE)")),
  describe("kidney", paste(lung, "age + sex + frailty(id, method = 'aic', caic = TRUE, eps = 1e-10, sparse = FALSE)"))
)
jsonlite::write_json(out, "tests/reference/penalised.json", digits = I(11), auto_unbox = TRUE, null = "null")
