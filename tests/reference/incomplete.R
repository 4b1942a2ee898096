# Calibrated weights by the survey package, and Rubin's rules by mice.
# From the project's root: Rscript tests/reference/incomplete.R
suppressMessages({ library(survival); library(survey); library(mice); library(jsonlite) })

# Breslow and others' recipe on the Wilms case-cohort sample, with local histology as the proxy.
d <- transform(nwtco, central = as.numeric(histol == 2), local = as.numeric(instit == 2),
               late = as.numeric(stage > 2), years = age / 12, sampled = in.subcohort | rel == 1)
d$weight <- 1 / ave(as.numeric(d$sampled), d$rel, d$instit)
d$predicted <- predict(lm(central ~ local + late + years, d, sampled, weights = weight), d)
influence <- resid(coxph(Surv(edrel, rel) ~ predicted + late + years, d), "dfbeta")
d[c("a1", "a2", "a3")] <- influence
design <- twophase(id = list(~seqno, ~seqno), strata = list(NULL, ~interaction(rel, instit)),
                   subset = ~sampled, data = d, method = "approx")
raked <- calibrate(design, ~a1 + a2 + a3, phase = 2, calfun = "raking", epsilon = 1e-12)
fit <- svycoxph(Surv(edrel, rel) ~ central + late + years, raked)

# Five tables in which the missing weight losses are filled by a rule that Python can repeat.
fits <- lapply(1:5, function(k) {
  filled <- transform(lung, wt.loss = ifelse(is.na(wt.loss), 40 * sin(k * seq_along(age)), wt.loss))
  coxph(Surv(time, status) ~ age + sex + wt.loss, filled)
})
pooled <- pool(as.mira(fits))
limits <- summary(pooled, conf.int = TRUE)

write_json(list(
  calibrated = list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit))))),
  pooled = list(coef = limits$estimate, se = limits$std.error, df = limits$df,
                pvalue = limits$p.value, lower = limits$`2.5 %`, fmi = pooled$pooled$fmi)
), "tests/reference/incomplete.json", digits = 12, pretty = TRUE)
