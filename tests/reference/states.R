# R's state probabilities, multi-state Cox fits, and curves with start.time or ctype = 2.
# Run from the repository root, with survival 3.8 or later: Rscript tests/reference/states.R
library(survival)

load_data <- function(name) {
  read.csv(sprintf("survformula/datasets/data/%s.csv", name), na.strings = c("", "NA"))
}
mgus2 <- load_data("mgus2"); myeloid <- load_data("myeloid"); lung <- load_data("lung")

# Earlier events move back a little, so that none ties with a later one.
ill <- tmerge(mgus2[c("id", "age", "sex", "mspike", "hgb")], mgus2, id = id,
              to = event(futime, 2 * death), to = event(ifelse(pstat == 1, ptime - 0.1, NA)))
ill$to <- factor(ill$to, 0:2, c("none", "pcm", "death"))
ill$w <- 1 + ill$id %% 3 / 2
aml <- tmerge(myeloid[c("id", "trt", "sex")], myeloid, id = id,
              to = event(futime, 4 * death), to = event(crtime - 0.5, 1 + 0 * id),
              to = event(txtime - 0.25, 2 + 0 * id), to = event(rltime - 0.125, 3 + 0 * id))
aml$to <- factor(aml$to, 0:4, c("none", "response", "transplant", "relapse", "death"))
ill$from <- survcheck(Surv(tstart, tstop, to) ~ 1, ill, id = id)$istate
ill$from <- factor(ill$from, levels(ill$from), c("entry", "pcm", "death"))

curves <- function(fit, times, tau) {
  at <- summary(fit, times = times)
  list(states = fit$states, times = times, pstate = at$pstate, se = at$std.err,
       at_risk = at$n.risk, tau = tau, rmean = unname(summary(fit, rmean = tau)$table[, "rmean"]))
}
model <- function(fit, subjects = NULL, times = NULL, ...) {
  out <- list(names = names(coef(fit)), coef = unname(coef(fit)), cov = unname(vcov(fit)),
              states = fit$states, loglik = fit$loglik[2])
  if (is.null(subjects)) return(out)
  at <- summary(survfit(fit, newdata = subjects, ...), times = times)
  c(out, list(subjects = subjects, times = times, pstate = at$pstate))
}
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14)
months <- c(12, 60, 120, 300); days <- c(30, 100, 365, 1500)
people <- data.frame(age = c(60, 80), sex = c("F", "M"))
out <- list()

out$mgus2 <- curves(survfit(Surv(tstart, tstop, to) ~ sex, ill, id = id), months, 240)
out$myeloid <- curves(survfit(Surv(tstart, tstop, to) ~ trt, aml, id = id), days, 1000)
out$weighted <- curves(survfit(Surv(tstart, tstop, to) ~ sex, ill, id = id, weights = w), months, 240)
# With groups, R's errors for an estimated start are smaller than its own for each group alone.
out$later <- curves(survfit(Surv(tstart, tstop, to) ~ 1, aml, id = id, start.time = 90.1),
                    days[-1], 1000)
out$from_pcm <- curves(survfit(Surv(tstart, tstop, to) ~ 1, ill, id = id, istate = from,
                               start.time = 48, p0 = c(0, 1, 0)), months[-1], 240)

fit <- coxph(Surv(tstart, tstop, to) ~ age + sex, ill, id = id, control = tight)
out$cox_mgus2 <- model(fit, people, months)
# With start.time, survival 3.8's predicted hazards are not the increments of those without it
# (that from pcm to death stays zero for 14 months). So this forecast is made from the latter.
whole <- survfit(fit, newdata = people)
hazard <- whole$cumhaz[findInterval(c(47.99, months[-1]), whole$time), , "2:3"]
alive <- exp(-sweep(hazard[-1, ], 2, hazard[1, ]))
out$cox_from_pcm <- c(model(fit), list(subjects = people, times = months[-1],
                                       pstate = array(c(0 * alive, alive, 1 - alive), c(3, 2, 3))))
out$cox_efron <- model(coxph(Surv(tstart, tstop, to) ~ age + sex, ill, id = id, ties = "efron",
                             robust = FALSE, control = tight))
out$cox_weighted <- model(coxph(Surv(tstart, tstop, to) ~ age + strata(sex), ill, id = id,
                                weights = w, control = tight))
out$cox_own_terms <- model(coxph(list(Surv(tstart, tstop, to) ~ age, 1:2 ~ sex, 2:3 ~ sex - age),
                                 ill, id = id, control = tight), people, months)
out$cox_myeloid <- model(coxph(Surv(tstart, tstop, to) ~ trt, aml, id = id, control = tight),
                         data.frame(trt = c("A", "B")), days)

single <- function(...) {
  fit <- survfit(Surv(ceiling(time / 30), status) ~ 1, lung, ...)
  at <- summary(fit, times = c(6, 12, 24))
  list(surv = at$surv, se = at$std.err, cumhaz = at$cumhaz, cumhaz_se = at$std.chaz,
       rmean = unname(summary(fit, rmean = 24)$table[c("rmean", "se(rmean)", "median")]))
}
out$start_time <- single(start.time = 5)
out$efron <- single(ctype = 2, stype = 2)
jsonlite::write_json(out, "tests/reference/states.json", digits = 12, auto_unbox = TRUE)
