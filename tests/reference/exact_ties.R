# R's numbers for exact ties. Run from the repository root: Rscript tests/reference/exact_ties.R
library(survival)

describe <- function(data, formula, new = NULL) {
  table <- read.csv(sprintf("survformula/datasets/data/%s.csv", data))
  f <- coxph(as.formula(formula), table, ties = "exact", model = TRUE,
             control = coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100))
  found <- list(data = data, formula = formula, coef = I(unname(coef(f))), var = unname(f$var),
                loglik = f$loglik, score = f$score)
  if (!is.null(new)) {
    curve <- summary(survfit(f, new), times = c(2, 5))
    found <- c(found, list(new = as.list(new), survival = curve$surv, se = curve$std.err,
                           martingale = unname(resid(f)[1:8])))
  }
  found
}

out <- list(
  describe("lung", "Surv(time, status) ~ age + sex + ph.ecog"),
  describe("lung", "Surv(ceiling(time / 100), status) ~ age + sex", data.frame(age = 60, sex = 2)),
  describe("veteran", "Surv(ceiling(time / 30), status) ~ karno + trt + offset(age / 50) + strata(celltype)"),
  describe("heart", "Surv(start, stop, event) ~ age + surgery + transplant"),
  describe("heart", "Surv(start, stop, event) ~ age + transplant + strata(surgery)"),
  describe("colon", "Surv(study, status) ~ sex + obstruct + node4 + strata(age, etype)")
)
jsonlite::write_json(out, "tests/reference/exact_ties.json", digits = I(11), auto_unbox = TRUE)
