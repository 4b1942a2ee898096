# The concordance of survreg fits.
# Run from the repository root: Rscript tests/reference/parametric_concordance.R
library(survival)

d <- read.csv("survformula/datasets/data/lung.csv", na.strings = c("", "NA"))
row <- seq_len(nrow(d)) - 1
d <- transform(d, whole = 1 + row %% 3, family = row %/% 3, z = (age - 60) / 10)

case <- function(formula, dist, ...) {
  extra <- list(...)
  fit <- do.call(survreg, c(list(as.formula(formula), quote(d), dist = dist), lapply(extra, as.name)))
  # Left to itself, concordance() ignores a survreg fit's cluster= argument.
  found <- if (is.null(extra$cluster)) concordance(fit) else concordance(fit, cluster = d$family)
  list(formula = formula, options = c(list(dist = dist), extra),
       concordance = unname(found$concordance), se = sqrt(found$var))
}

jsonlite::write_json(list(
  case("Surv(time, status) ~ z + sex", "weibull"),
  case("Surv(time, status) ~ z + sex", "gaussian"),
  case("Surv(time, status) ~ z + ph.ecog + strata(sex)", "lognormal"),
  case("Surv(time, status) ~ z + offset(sex / 3)", "weibull"),
  case("Surv(time, status) ~ z + sex", "loglogistic", weights = "whole"),
  case("Surv(time, status) ~ z + sex", "weibull", cluster = "family")
), "tests/reference/parametric_concordance.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
