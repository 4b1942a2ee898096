# R's numbers for standardised curves, treatment weights and restricted means.
# Run from the repository root: Rscript tests/reference/effects.R
suppressMessages({library(survival); library(riskRegression); library(prodlim)})

mgus <- read.csv("survformula/datasets/data/mgus2.csv")
mgus <- mgus[complete.cases(mgus[c("hgb", "mspike")]) & mgus$id %% 2 == 0, ]
mgus$time <- mgus$ptime + mgus$id / 2000  # No ties.
mgus$cause <- ifelse(mgus$pstat == 1, 1, 2 * mgus$death)
mgus$status <- as.numeric(mgus$cause > 0)
mgus$sex <- factor(mgus$sex)
mgus$old <- factor(mgus$age > 70)
times <- c(24, 100, 180)
out <- list(times = times)

standardised <- function(fit, ...) {
  found <- ate(fit, data = mgus, treatment = "sex", times = times, product.limit = FALSE, verbose = FALSE, ...)
  risk <- found$meanRisk[order(treatment, time)]
  gap <- found$diffRisk[order(time)]
  ratio <- found$ratioRisk[order(time)]
  list(risk = risk$estimate, se = risk$se, difference = gap$estimate, difference_se = gap$se,
       ratio = ratio$estimate, ratio_se = ratio$se)
}
cox <- function(formula) do.call(coxph, list(formula, data = quote(mgus), x = TRUE, y = TRUE))
out$cox <- standardised(cox(Surv(time, status) ~ sex * age + hgb + log(mspike + 1)))
out$strata <- standardised(cox(Surv(time, status) ~ sex + hgb + strata(old)))
out$exposure_strata <- standardised(cox(Surv(time, status) ~ age + hgb + strata(sex)))
causes <- CSC(Hist(time, cause) ~ sex + age + hgb + mspike, data = mgus)
out$cause1 <- standardised(causes, cause = 1)
out$cause2 <- standardised(causes, cause = 2)

means <- summary(survfit(Surv(ptime, status) ~ sex, mgus), rmean = 120)$table
out$means <- list(estimate = unname(means[, "rmean"]), se = unname(means[, "se(rmean)"]))

# The mean of the subjects' own restricted means, with sex set for everyone.
fit <- cox(Surv(ptime, status) ~ sex + age + hgb)
out$standardised_means <- sapply(levels(mgus$sex), function(value) {
  mean(summary(survfit(fit, transform(mgus, sex = factor(value, levels(mgus$sex)))), rmean = 120)$table[, "rmean"])
}, USE.NAMES = FALSE)

chance <- fitted(glm(sex ~ age + hgb, binomial, mgus, control = list(epsilon = 1e-14)))
male <- mgus$sex == "M"
mgus$w <- ifelse(male, mean(male) / chance, mean(!male) / (1 - chance))
out$weighted <- list(
  range = range(mgus$w),
  coefficient = unname(coef(coxph(Surv(ptime, status) ~ sex, mgus, weights = w))),
  survival = summary(survfit(Surv(ptime, status) ~ sex, mgus, weights = w), times = times)$surv
)
jsonlite::write_json(out, "tests/reference/effects.json", digits = 12, auto_unbox = TRUE)
