# R's numbers for CoxPH. Run from the repository root: Rscript tests/reference/cox.R
library(survival)

load_data <- function(name) {
  d <- read.csv(sprintf("survformula/datasets/data/%s.csv", name), na.strings = c("", "NA"))
  row <- seq_len(nrow(d)) - 1
  transform(d, whole = 1 + row %% 3, fractional = 0.5 + (row %% 7) / 4, family = row %/% 3)
}

models <- list(
  pbc = c("Surv(time, status == 2) ~ age + log(bili) + log(protime) + edema",
          "Surv(time, status == 2) ~ age + log(bili) + offset(albumin / 2) + strata(sex)"),
  lung = c("Surv(time, status) ~ age + sex + ph.ecog",
           "Surv(time, status) ~ age + wt.loss + strata(sex)"),
  heart = c("Surv(start, stop, event) ~ age + year + surgery + transplant",
            "Surv(start, stop, event) ~ age + transplant + strata(surgery)"),
  mgus2 = c("Surv(futime, death) ~ age + sex + hgb + mspike",
            "Surv(age, age + futime / 12, death) ~ hgb + creat + strata(sex)")
)

cases <- list()
for (name in names(models)) for (formula in models[[name]]) for (ties in c("efron", "breslow"))
  for (weights in c("none", "whole", "fractional")) for (clustered in c(FALSE, TRUE)) {
    d <- load_data(name)
    d$w <- if (weights == "none") rep(1, nrow(d)) else d[[weights]]
    full <- if (clustered) paste(formula, "+ cluster(family)") else formula
    fit <- coxph(as.formula(full), d, weights = w, ties = ties, eps = 1e-12, toler.chol = 1e-14)
    case <- list(data = name, formula = full, ties = ties, weights = weights, n = fit$n,
                 nevent = fit$nevent, robust = !is.null(fit$naive.var), coef = I(unname(coef(fit))),
                 se = I(unname(sqrt(diag(vcov(fit))))), loglik = fit$loglik)
    if (!case$robust && !grepl("offset", formula)) {
      curve <- survfit(fit, newdata = d[5, ])
      at <- quantile(curve$time, c(0.2, 0.5, 0.9), type = 1, names = FALSE)
      kept <- match(at, curve$time)
      case$curve <- list(time = at, cumhaz = curve$cumhaz[kept], se = curve$std.err[kept])
    }
    cases[[length(cases) + 1]] <- jsonlite::toJSON(case, auto_unbox = TRUE, digits = I(15))
  }
writeLines(c("[", paste(cases, collapse = ",\n"), "]"), "tests/reference/cox.json")
