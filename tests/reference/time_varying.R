# R's numbers for TimeVaryingCox. Run from the repository root:
#   Rscript tests/reference/time_varying.R
#
# Split follow-up at every event time, and give each piece the kernel's weight at its end. The
# weight is then the same throughout a risk set, so coxph maximises the local partial likelihood,
# and its variance clustered by subject is the infinitesimal jackknife.
library(survival)

read <- function(name) read.csv(sprintf("survformula/datasets/data/%s.csv", name))

local_fits <- function(data, terms, times, h, tau, uniform = FALSE) {
  data$dead <- data$dead * (data$stop <= tau)
  cuts <- sort(unique(data$stop[data$dead == 1]))
  pieces <- survSplit(data, cut = cuts, start = "start", end = "stop", event = "dead")
  fits <- lapply(times, function(t) {
    u <- (pieces$stop - t) / h
    pieces$k <- pieces$w * (if (uniform) abs(u) <= 1 else pmax(1 - u^2, 0))
    coxph(as.formula(paste("Surv(start, stop, dead) ~", terms)), pieces[pieces$k > 0, ],
          weights = k, cluster = id, ties = "breslow", eps = 1e-11, toler.chol = 1e-13)
  })
  list(times = times, coef = t(sapply(fits, function(f) unname(coef(f)))),
       cov = lapply(fits, function(f) unname(f$var)))
}

pbc <- transform(read("pbc"), start = 0, stop = time, dead = 1 * (status == 2), w = 1)
heart <- transform(read("heart"), dead = event, w = 1 + id %% 3 / 2)
lung <- transform(read("lung"), start = 0, stop = ceiling(time / 30), dead = status - 1, w = 1,
                  id = seq_along(time))

numbers <- list(
  pbc = local_fits(pbc, "age + log(albumin) + log(bili) + edema + log(protime)",
                   c(650, 1000, 2000, 3000, 3350), 650, 4000),
  heart = local_fits(heart, "age + transplant + offset(year / 10) + strata(surgery)",
                     c(0, 60, 150), 120, 400),
  lung = local_fits(lung, "factor(sex) * age", c(5, 10, 19), 5, 24, uniform = TRUE)
)
jsonlite::write_json(numbers, "tests/reference/time_varying.json", digits = 12)
