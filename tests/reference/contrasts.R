# Splines, contrasts and tests by variable from rms; conditional curves and rank tests from survival.
# From the project's root: Rscript tests/reference/contrasts.R
suppressMessages({ library(rms); library(jsonlite) })

d <- transform(pbc, died = as.numeric(status == 2), sex = as.character(sex))
fit <- cph(Surv(time, died) ~ rcs(age, 4) * sex + rcs(log(bili), 3) + albumin, d, eps = 1e-10)
compared <- contrast(fit, list(age = c(40, 70), sex = "m", bili = 1, albumin = 3),
                     list(age = 55, sex = "f", bili = 1, albumin = 3))
tests <- anova(fit)

inputs <- list(age = d$age, few = d$age[1:40], heaped = pmax(d$age - 42, 0), capped = pmin(d$age, 62))
knots <- lapply(inputs, function(x) lapply(3:7, function(k) attr(rcs(x, k), "parms")))

cox <- coxph(Surv(time, status) ~ age + sex, lung)
given <- summary(survfit(cox, data.frame(age = 60, sex = 1), start.time = 200.5), times = c(300, 500))

colon1 <- subset(colon, etype == 2)
pairs <- combn(sort(levels(colon1$rx)), 2, function(arms) {
  survdiff(Surv(time, status) ~ rx + strata(sex), subset(colon1, rx %in% arms))$chisq
})
trend <- survdiff(Surv(time, status) ~ extent, colon1)

write_json(list(
  coef = unname(coef(fit)), contrast = list(estimate = unname(compared$Contrast), se = unname(compared$SE)),
  anova = list(rows = rownames(tests), statistic = unname(tests[, 1]), df = unname(tests[, 2])),
  knots = knots, given = list(survival = given$surv, se = given$std.err),
  pairwise = list(statistic = pairs, holm = p.adjust(pchisq(pairs, 1, lower.tail = FALSE), "holm")),
  trend = sum(1:4 * (trend$obs - trend$exp))^2 / drop(1:4 %*% trend$var %*% 1:4)
), "tests/reference/contrasts.json", digits = 12, auto_unbox = TRUE)
