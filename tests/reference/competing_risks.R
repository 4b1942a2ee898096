# R's numbers for CauseSpecificCox and FineGray. Run from the repository root:
# Rscript tests/reference/competing_risks.R
suppressMessages({ library(survival); library(cmprsk); library(riskRegression); library(prodlim) })

# tests/models/competing.py builds the same table.
d <- read.csv("survformula/datasets/data/mgus2.csv", na.strings = c("", "NA"))
d <- d[!is.na(d$hgb) & !is.na(d$mspike), ]
row <- seq_len(nrow(d)) - 1
d <- transform(d, cause = ifelse(pstat == 1, 1, 2 * death), male = as.numeric(sex == "M"),
               years = ceiling(ptime / 12), untied = ptime + row / 2000, entry = age,
               exit = age + ptime / 12, w = 0.5 + (row %% 7) / 4, family = row %/% 3,
               old = age > 75, era = dxyr %/% 10)
d$masked <- ifelse(d$cause > 0 & row %% 10 < 3, NA, d$cause)
new <- data.frame(age = c(60, 80), male = c(0, 1), hgb = c(13, 11), mspike = c(1.2, 2))
times <- c(12, 60, 120, 240)
out <- list(times = times, new = as.list(new))

# One coxph for each cause.
for (ties in c("efron", "breslow")) for (design in c("plain", "rich")) {
  fits <- lapply(1:2, function(k) {
    d$event <- d$cause == k
    if (design == "plain") return(coxph(Surv(ptime, event) ~ age + male + hgb + mspike, d,
                                        ties = ties, eps = 1e-11, model = TRUE))
    coxph(Surv(entry, exit, event) ~ hgb + mspike + strata(male), d, weights = w,
          cluster = family, ties = ties, eps = 1e-11, model = TRUE)
  })
  case <- list(coef = unname(unlist(lapply(fits, coef))),
               loglik = sum(sapply(fits, function(f) f$loglik[2])))
  if (design == "plain") {
    case$se <- unname(unlist(lapply(fits, function(f) sqrt(diag(vcov(f))))))
    case$zph <- unname(cox.zph(fits[[1]])$table[, "chisq"])
    case$concordance <- unname(fits[[1]]$concordance["concordance"])
  } else {
    dfbeta <- lapply(fits, residuals, type = "dfbeta", collapse = d$family, weighted = TRUE)
    case$cov <- unname(crossprod(do.call(cbind, dfbeta)))
  }
  out$coxph[[paste(design, ties)]] <- case
}

# Incidence from riskRegression.
for (time in c("ptime", "untied")) for (k in 1:2) {
  d$t <- d[[time]]
  fit <- CSC(Hist(t, cause) ~ age + male + hgb + mspike, d, ties = "breslow")
  p <- predict(fit, new, times = times, cause = k, product.limit = FALSE, se = TRUE)
  out$incidence[[paste(time, k)]] <- list(estimate = unname(p$absRisk), se = unname(p$absRisk.se))
}

# On tied times riskRegression's influence of the coefficients is not coxph's dfbeta. So the
# standard error is also derived here from dfbeta, with matrices of rows by failure times.
steps <- sort(unique(d$ptime[d$cause > 0]))
running <- function(m) t(apply(m, 1, cumsum))
by_column <- function(m, v) sweep(m, 2, v, "*")
derived_se <- function(subject, cause) {
  x <- sweep(as.matrix(d[names(new)]), 2, unlist(new[subject, ]))
  parts <- lapply(1:2, function(k) {
    fit <- coxph(Surv(d$ptime, d$cause == k) ~ x, ties = "breslow", eps = 1e-11, x = TRUE)
    risk <- outer(d$ptime, steps, ">=") * drop(exp(x %*% coef(fit)))
    fails <- outer(d$ptime, steps, "==") * (d$cause == k)
    hazard <- colSums(fails) / colSums(risk)
    moved <- risk + residuals(fit, "dfbeta") %*% crossprod(x, risk)
    list(hazard = hazard,
         influence = by_column(fails - by_column(moved, hazard), 1 / colSums(risk)))
  })
  hazard <- parts[[1]]$hazard + parts[[2]]$hazard
  influence <- parts[[1]]$influence + parts[[2]]$influence
  own <- parts[[cause]]$influence - by_column(running(influence) - influence, parts[[cause]]$hazard)
  sqrt(colSums(running(by_column(own, exp(hazard - cumsum(hazard))))^2))[findInterval(times, steps)]
}
for (k in 1:2) out$incidence[[paste("ptime", k)]]$derived_se <- unname(t(sapply(1:2, derived_se, k)))

# Unknown causes, as in section 1 of the supplement: such a row is split into a failure,
# weighted by the cause's probability, and a censored row with the rest of the weight.
unknown <- is.na(d$masked)
logit <- glm(masked == 2 ~ ptime + age + mspike, binomial, d[!unknown & d$cause > 0, ],
             epsilon = 1e-13)
out$recipe$gamma <- unname(coef(logit))
for (k in 1:2) {
  share <- predict(logit, d[unknown, ], type = "response")
  if (k == 1) share <- 1 - share
  split <- rbind(transform(d[!unknown, ], event = cause == k, w = 1),
                 transform(d[unknown, ], event = TRUE, w = share),
                 transform(d[unknown, ], event = FALSE, w = 1 - share))
  fit <- coxph(Surv(ptime, event) ~ age + male + hgb + mspike, split, weights = w,
               ties = "breslow", eps = 1e-11)
  base <- basehaz(fit, centered = FALSE)
  out$recipe$causes[[k]] <- list(coef = unname(coef(fit)),
                                 cumhaz = base$hazard[findInterval(times, base$time)])
}

# Fine-Gray. In the group "old", follow-up ends early and with a failure.
for (time in c("untied", "ptime", "years")) for (k in 1:2) for (group in c("", "old", "era")) {
  fit <- crr(d[[time]], d$cause, as.matrix(d[names(new)]), failcode = k, gtol = 1e-10,
             maxiter = 50, cengroup = if (group == "") rep(1, nrow(d)) else d[[group]])
  curves <- predict(fit, as.matrix(new))
  at <- if (time == "years") times / 12 else times
  out$crr[[length(out$crr) + 1]] <- list(
    time = time, cause = k, group = group, coef = unname(fit$coef), cov = unname(fit$var),
    times = at, incidence = unname(curves[findInterval(at, curves[, 1]), -1]))
}
writeLines(jsonlite::toJSON(out, auto_unbox = TRUE, digits = I(12)),
           "tests/reference/competing_risks.json")
