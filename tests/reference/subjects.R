# R's numbers for id=. Run from the repository root: Rscript tests/reference/subjects.R
# It needs survival 3.8: along a path, 3.5 takes the coefficients' part of the variance from the
# current row alone.
library(survival)

load_data <- function(name) read.csv(sprintf("survformula/datasets/data/%s.csv", name))
heart <- load_data("heart")
cgd <- load_data("cgd")
out <- list()

describe <- function(fit) list(robust = !is.null(fit$naive.var), se = I(unname(sqrt(diag(vcov(fit))))))
out$single <- describe(coxph(Surv(start, stop, event) ~ age + transplant, heart, id = id))
out$recurrent <- describe(coxph(Surv(tstart, tstop, status) ~ treat + age, cgd, id = id))
curve <- summary(survfit(Surv(tstart, tstop, status) ~ 1, cgd, id = id), times = c(100, 300))
out$recurrent_curve <- list(estimate = curve$surv, se = curve$std.err)

# Two subjects: one has a transplant on day 50, and one also changes stratum, after a late start.
paths <- data.frame(id = c(1, 1, 2, 2, 2), start = c(0, 50, 10, 30, 200), stop = c(50, 900, 30, 200, 900),
                    event = 0, age = c(-5, -5, 4, 4, 6), transplant = c(0, 1, 0, 1, 1),
                    surgery = c(0, 0, 0, 0, 1))
times <- c(20, 50, 100, 400, 850)
for (ties in c("efron", "breslow")) {
  fit <- coxph(Surv(start, stop, event) ~ age + transplant + strata(surgery), heart, ties = ties)
  curves <- survfit(fit, paths, id = id)
  out$paths[[ties]] <- lapply(1:2, function(i) {
    curve <- summary(curves[i], times = times)
    list(estimate = curve$surv, se = curve$std.err)
  })
}
jsonlite::write_json(out, "tests/reference/subjects.json", digits = 12, auto_unbox = TRUE)
