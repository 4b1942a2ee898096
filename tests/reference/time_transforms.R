# Cox models with tt() terms. From the repository's root: Rscript tests/reference/time_transforms.R
# Needs survival 3.8: 3.5-3 crashes on tt() with strata and (start, stop) rows.
library(survival)

d <- lung[!is.na(lung$ph.karno) & !is.na(lung$inst), c("time", "status", "age", "sex", "ph.karno", "inst")]
d$id <- seq_len(nrow(d))
d$w <- 1 + d$id %% 3
d$u <- 0.5 + (d$id %% 7) / 5
d$entry <- floor(d$time * (d$id %% 4) / 5)
d$band <- cut(d$age, c(0, 58, 68, 99), c("a", "b", "c"))

logt <- function(x, t, ...) x * log(t)
f <- Surv(time, status) ~ sex + ph.karno + tt(ph.karno)
fits <- list(
  efron = coxph(f, d, tt = logt),
  breslow = coxph(f, d, tt = logt, ties = "breslow"),
  counts = coxph(f, d, tt = logt, weights = w),
  clusters = coxph(f, d, tt = logt, cluster = inst),
  sampled = coxph(f, d, tt = logt, weights = u, cluster = id),
  entry = coxph(Surv(entry, time, status) ~ age + tt(age) + strata(sex), d, tt = logt),
  offset = coxph(Surv(time, status) ~ tt(sex) + offset(age / 50), d, tt = logt),
  matrix = coxph(Surv(time, status) ~ tt(age) + sex, d,
                 tt = function(x, t, ...) cbind(x + t / 365, (x + t / 365)^2)),
  two = coxph(Surv(time, status) ~ tt(age) + sex + tt(sex), d,
              tt = list(logt, function(x, t, ...) x * (t > 200))),
  factor = coxph(Surv(time, status) ~ band + tt(band), d,
                 tt = function(x, t, ...) model.matrix(~x)[, -1] * log(t)),
  centred = coxph(f, d, tt = function(x, t, ...) x * (t - mean(t)))
)
numbers <- lapply(fits, function(fit) list(
  coef = unname(coef(fit)), cov = unname(vcov(fit)), loglik = fit$loglik, score = fit$score,
  robust_score = c(fit$rscore), concordance = unname(fit$concordance[c("concordance", "std")])
))
jsonlite::write_json(list(data = as.list(d), fits = numbers), "tests/reference/time_transforms.json",
                     digits = 12, null = "null")
