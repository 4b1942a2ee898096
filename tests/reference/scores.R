# R's numbers for the Brier score, the AUC, the concordances and the calibration measures.
# Run from the repository root: Rscript tests/reference/scores.R
suppressMessages({library(survival); library(riskRegression); library(prodlim)})

mgus <- read.csv("survformula/datasets/data/mgus2.csv")
mgus <- mgus[complete.cases(mgus[c("hgb", "mspike")]), ]
mgus$time <- mgus$ptime + mgus$id / 2000  # No ties.
mgus$cause <- ifelse(mgus$pstat == 1, 1, 2 * mgus$death)
mgus$status <- as.numeric(mgus$cause > 0)
train <- mgus[mgus$id %% 2 == 0, ]
test <- mgus[mgus$id %% 2 == 1, ]
times <- c(24, 100, 150)
out <- list(times = times)

scores <- function(fits, formula, data = test, ...) {
  found <- Score(fits, formula, data = data, times = times, summary = "ipa", ...)
  rows <- function(table) table[model != "Null model"][order(model, times)]
  gaps <- function(table) table[reference == "small"][order(times)]
  brier <- rows(found$Brier$score)
  auc <- rows(found$AUC$score)
  list(brier = brier$Brier, brier_se = brier$se, ipa = brier$IPA, auc = auc$AUC, auc_se = auc$se,
       brier_gap = gaps(found$Brier$contrasts)$delta.Brier, brier_gap_se = gaps(found$Brier$contrasts)$se,
       auc_gap = gaps(found$AUC$contrasts)$delta.AUC, auc_gap_se = gaps(found$AUC$contrasts)$se)
}
cox <- list(small = coxph(Surv(time, status) ~ age, train, x = TRUE),
            large = coxph(Surv(time, status) ~ age + sex + hgb + mspike, train, x = TRUE))
out$cox <- scores(cox, Surv(time, status) ~ 1)
out$cox_censoring <- scores(cox, Surv(time, status) ~ age + hgb, cens.model = "cox")
causes <- list(small = CSC(Hist(time, cause) ~ age, train),
               large = CSC(Hist(time, cause) ~ age + sex + hgb + mspike, train))
# Each step is the matrix exponential of the hazards' jumps, which predictRisk does not offer.
incidence <- function(fit, k) {
  jumps <- lapply(fit$models, function(m) predictCox(m, newdata = test, times = fit$eventTimes, type = "hazard")$hazard)
  all <- jumps[[1]] + jumps[[2]]
  steps <- exp(all - t(apply(all, 1, cumsum))) * (1 - exp(-all)) * jumps[[k]] / all
  sapply(times, function(t) rowSums(steps[, fit$eventTimes <= t]))
}
risks <- function(k) lapply(causes, incidence, k)
out$cause1 <- scores(risks(1), Hist(time, cause) ~ 1, cause = 1)
# With cause = 2, Score 2022.11.28 gives errors of the AUC over three times those that it gives
# when the same cause is coded 1. So the codes are swapped.
swapped <- transform(test, cause = c(0, 2, 1)[cause + 1])
out$cause2 <- scores(risks(2), Hist(time, cause) ~ 1, swapped, cause = 1)

harrell <- function(found) c(found$concordance, sqrt(found$var))
test$lp <- predict(cox$large, test)
out$harrell <- harrell(concordance(cox$large, newdata = test))
stratified <- coxph(Surv(time, status) ~ age + hgb + strata(sex), train)
test$within <- predict(stratified, test)
out$harrell_strata <- harrell(concordance(Surv(time, status) ~ within + strata(sex), test, reverse = TRUE))
out$harrell_weibull <- harrell(concordance(survreg(Surv(time, status) ~ age + hgb, train), newdata = test))
out$uno <- sapply(times, function(t)
  concordance(Surv(time, status) ~ lp, test, reverse = TRUE, timewt = "n/G2", ymax = t)$concordance)

risk <- predictRisk(cox$large, test, times)
out$observed_expected <- (1 - summary(survfit(Surv(time, status) ~ 1, test), times)$surv) / colMeans(risk)
G <- with(survfit(Surv(time, 1 - status) ~ 1, test), stepfun(time, c(1, surv)))
out$slope <- sapply(seq_along(times), function(k) {
  case <- test$time <= times[k] & test$status == 1
  weight <- (case | test$time > times[k]) / G(pmin(test$time - 1e-6, times[k]))
  coef(glm(case ~ log(-log(1 - risk[, k])), quasibinomial("cloglog"), weights = weight,
           control = list(epsilon = 1e-14, maxit = 100)))[[2]]
})
jsonlite::write_json(out, "tests/reference/scores.json", digits = 12, auto_unbox = TRUE)
