# R's numbers for AssistedCox. Run from the repository root: Rscript tests/reference/assisted.R
# With Breslow's ties, a row of event weight m equals an event of weight m plus a censored row of
# weight 1 - m, so glm and coxph give the estimates and the curves (not their variances).
library(survival)

d <- read.csv("survformula/datasets/data/pbc.csv")
d <- d[!is.na(d$protime), ]
row <- seq_len(nrow(d)) - 1
d$w <- 0.5 + (row %% 7) / 4
d$death <- ifelse(row %% 4 == 1, NA, as.numeric(d$status == 2))
subject <- data.frame(age = 51, bili = 1.8, sex = "f")
times <- c(500, 1500, 3000)

cases <- list()
for (link in c("logit", "probit", "cloglog", "cauchy")) for (replace in c("all", "missing")) {
  family <- quasibinomial(if (link == "cauchy") "cauchit" else link)
  events <- glm(death ~ log(time) + age + log(bili) + log(protime), family, d, weights = w,
                control = list(epsilon = 1e-15, maxit = 500))
  m <- predict(events, d, type = "response")
  if (replace == "missing") m <- ifelse(is.na(d$death), m, d$death)
  halves <- rbind(transform(d, y = 1, share = w * m), transform(d, y = 0, share = w * (1 - m)))
  fit <- coxph(Surv(time, y) ~ age + log(bili) + strata(sex), halves[halves$share > 0, ],
               weights = share, ties = "breslow", robust = FALSE, eps = 1e-12, toler.chol = 1e-14,
               model = TRUE)
  case <- list(link = link, replace = replace, theta = unname(coef(events)),
               coef = unname(coef(fit)), times = times,
               cumhaz = c(summary(survfit(fit, newdata = subject), times = times)$cumhaz))
  cases[[length(cases) + 1]] <- case
}

# The event model of the paper's section 3.4.1, under each link.
models <- lapply(c(logit = "logit", probit = "probit", cloglog = "cloglog", cauchy = "cauchit"),
  function(link) glm(status == 2 ~ time + age + log(bili) + edema + log(protime), binomial(link),
                     d, control = list(epsilon = 1e-15, maxit = 500)))
m <- fitted(models$cauchy)
halves <- rbind(transform(d, y = 1, share = m), transform(d, y = 0, share = 1 - m))
fit <- coxph(Surv(time, y) ~ age + log(albumin) + log(bili) + edema + log(protime), halves,
             weights = share, ties = "breslow", eps = 1e-12, toler.chol = 1e-14)
jsonlite::write_json(list(cases = cases, aic = lapply(models, AIC), pbc = unname(coef(fit))),
                     "tests/reference/assisted.json", auto_unbox = TRUE, digits = I(12), pretty = TRUE)
