# R's residuals, tests, concordance and predictions for some Cox fits.
# Run from the repository root: Rscript tests/reference/cox_diagnostics.R
library(survival)

load_data <- function(name) {
  d <- read.csv(sprintf("survformula/datasets/data/%s.csv", name), na.strings = c("", "NA"))
  row <- seq_len(nrow(d)) - 1
  transform(d, none = 1, whole = 1 + row %% 3, fractional = 0.5 + (row %% 7) / 4, family = row %/% 3)
}

# A few rows of a vector or matrix, with their positions in the data, from zero.
some_rows <- function(values, rows) {
  kept <- round(seq(1, length(rows), length.out = 8))
  list(rows = rows[kept] - 1, values = unname(as.matrix(values)[kept, , drop = FALSE]))
}

# coxph's own `rscore` drops the offset from the null model, so with one, take R's score
# residuals at zero coefficients instead.
robust_score <- function(fit, d) {
  if (is.null(fit$rscore) || is.null(fit$offset)) return(fit$rscore)
  null <- coxph(fit$formula, d, ties = fit$method, iter.max = 0, model = TRUE)
  scores <- residuals(null, "score", collapse = fit$model[["(cluster)"]])
  drop(colSums(scores) %*% solve(crossprod(scores), colSums(scores)))
}

describe <- function(name, formula, ties, weights) {
  d <- load_data(name)
  d$w <- d[[weights]]
  fit <- coxph(as.formula(formula), d, weights = w, ties = ties, eps = 1e-12, toler.chol = 1e-14,
               model = TRUE, x = TRUE)
  rows <- as.integer(rownames(fit$model))
  last <- ncol(fit$y)
  stratum <- if (is.null(fit$strata)) rep(1, fit$n) else as.integer(fit$strata)
  sorted <- order(stratum, fit$y[, last - 1])
  failures <- rows[sorted][fit$y[sorted, last] == 1]
  kinds <- c("martingale", "deviance", "score", "dfbeta", "dfbetas", "schoenfeld", "scaledsch")
  case <- list(
    data = name, formula = formula, ties = ties, weights = weights,
    residuals = sapply(kinds, simplify = FALSE, function(kind)
      some_rows(residuals(fit, kind), if (grepl("sch", kind)) failures else rows)),
    zph = sapply(c("km", "rank", "identity", "log"), simplify = FALSE, function(transform)
      unname(cox.zph(fit, transform = transform)$table)),
    concordance = unname(fit$concordance[c("concordance", "std")]),
    tests = unname(c(2 * diff(fit$loglik), fit$wald.test, fit$score, robust_score(fit, d)))
  )
  if (is.null(fit$naive.var)) {
    curve <- survfit(fit, newdata = d[5, ], conf.type = "log")
    kept <- which(curve$n.event > 0)[c(1, 10, 30)]
    case$curve <- cbind(curve$time, curve$surv, curve$lower, curve$upper)[kept, ]
    case$quartile <- unname(unlist(quantile(curve, 0.25)))
    case$median <- unname(quantile(curve, 0.5, conf.int = FALSE))
    base <- basehaz(fit, centered = FALSE)
    case$basehaz <- unname(tapply(base$hazard, if (is.null(base$strata)) 0 * base$time else base$strata, max))
  }
  jsonlite::toJSON(case, auto_unbox = TRUE, digits = I(12), na = "null")
}

lung_model <- "Surv(time, status) ~ age + factor(ph.ecog) + strata(sex)"
heart_model <- "Surv(start, stop, event) ~ age + year + transplant"
cases <- c(
  describe("pbc", "Surv(time, status == 2) ~ age + log(bili) + log(protime)", "efron", "none"),
  describe("lung", lung_model, "efron", "none"),
  describe("lung", lung_model, "efron", "whole"),
  describe("lung", lung_model, "breslow", "fractional"),
  describe("heart", heart_model, "efron", "none"),
  describe("heart", paste(heart_model, "+ strata(surgery)"), "breslow", "whole"),
  describe("heart", paste(heart_model, "+ cluster(id)"), "efron", "fractional"),
  describe("mgus2", "Surv(futime, death) ~ age + sex + offset(hgb / 10) + cluster(family)", "efron", "none")
)
writeLines(c("[", paste(cases, collapse = ",\n"), "]"), "tests/reference/cox_diagnostics.json")
