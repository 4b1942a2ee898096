# R's numbers for survfit and survdiff.
# Run from the repository root: Rscript tests/reference/nonparametric.R
library(survival)
library(cmprsk)

load_data <- function(name) {
  d <- read.csv(sprintf("survformula/datasets/data/%s.csv", name), na.strings = c("", "NA"))
  row <- seq_len(nrow(d)) - 1
  d <- transform(d, none = 1, whole = 1 + row %% 3, fractional = 0.5 + (row %% 7) / 4,
                 family = row %/% 3, row = row)
  if (name == "mgus2") d <- transform(d, time = ifelse(pstat == 1, ptime, futime),
                                      status = ifelse(pstat == 1, 1, 2 * death))
  d
}
as_json <- function(x) jsonlite::toJSON(x, auto_unbox = TRUE, digits = I(10), na = "null")
each_curve <- function(fit, f) lapply(seq_len(max(1, length(fit$strata))), f)
rows_of <- function(fit, g) {
  if (is.null(fit$strata)) seq_along(fit$time) else which(rep(seq_along(fit$strata), fit$strata) == g)
}
spread <- function(rows) rows[unique(ceiling(length(rows) * c(0.1, 0.5, 0.9, 1)))]
variants <- data.frame(weights = c("none", "whole", "fractional", "none", "whole"),
                       clustered = c(FALSE, FALSE, FALSE, TRUE, TRUE),
                       transform = c("log", "log-log", "plain", "logit", "arcsin"))

curves <- list()
for (model in list(
  c("lung", "Surv(time, status) ~ 1"), c("lung", "Surv(time, status) ~ ph.ecog"),
  c("pbc", "Surv(time, status == 2) ~ sex + strata(trt)"),
  c("stanford2", "Surv(time, status) ~ I(age > 45)"), c("nwtco", "Surv(edrel, rel) ~ histol"),
  c("heart", "Surv(start, stop, event) ~ transplant"), c("mgus2", "Surv(futime, death) ~ sex"),
  c("mgus2", "Surv(age, age + futime / 12, death) ~ 1")
)) for (v in seq_len(nrow(variants))) {
  variant <- as.list(variants[v, ])
  d <- load_data(model[1])
  d$w <- d[[variant$weights]]
  if (variant$clustered && model[2] == "Surv(time, status) ~ ph.ecog") next
  fit <- if (variant$clustered) {
    survfit(as.formula(model[2]), d, weights = w, cluster = family, conf.type = variant$transform)
  } else survfit(as.formula(model[2]), d, weights = w, conf.type = variant$transform)
  tau <- median(fit$time)
  table <- rbind(summary(fit, rmean = tau)$table)
  quantiles <- lapply(quantile(fit, c(0.25, 0.5, 0.75)), rbind)
  se <- if (fit$logse) fit$std.err * fit$surv else fit$std.err
  groups <- each_curve(fit, function(g) {
    at <- spread(rows_of(fit, g))
    lapply(list(at = at - min(rows_of(fit, g)), time = fit$time[at], at_risk = fit$n.risk[at],
                events = fit$n.event[at], censored = fit$n.censor[at], estimate = fit$surv[at],
                se = se[at], lower = fit$lower[at], upper = fit$upper[at], cumhaz = fit$cumhaz[at],
                cumhaz_se = fit$std.chaz[at], mean = table[g, c("rmean", "se(rmean)")],
                median = table[g, c("median", "0.95LCL", "0.95UCL")],
                quantiles = quantiles$quantile[g, ], quantiles_lower = quantiles$lower[g, ],
                quantiles_upper = quantiles$upper[g, ]), function(x) I(unname(x)))
  })
  curves <- c(curves, as_json(c(data = model[1], formula = model[2], variant, tau = tau,
                                list(groups = groups))))
}

chosen <- list()
for (stype in 1:2) {
  fit <- survfit(Surv(time, status) ~ sex, load_data("lung"), stype = stype)
  s <- summary(fit, times = c(0, 3, 11, 182.5, 365, 900))
  chosen <- c(chosen, as_json(list(
    method = c("product-limit", "nelson-aalen")[stype], time = s$time, at_risk = s$n.risk,
    events = s$n.event, censored = s$n.censor, estimate = s$surv, se = s$std.err,
    lower = s$lower, upper = s$upper)))
}

incidence <- list()
for (model in list(c("mgus2", "time", "sex"), c("pbc", "time", "1"),
                   c("mgus2", "age, age + time / 12", "1"))) for (v in seq_len(nrow(variants))) {
  variant <- as.list(variants[v, ])
  d <- load_data(model[1])
  d$w <- d[[variant$weights]]
  formula <- as.formula(sprintf("Surv(%s, factor(status)) ~ %s", model[2], model[3]))
  fit <- survfit(formula, d, weights = w, id = row, influence = TRUE,
                 conf.type = variant$transform)
  tau <- median(fit$time)
  means <- matrix(summary(fit, rmean = tau)$table[, "rmean"], ncol = 3)
  groups <- each_curve(fit, function(g) {
    at <- spread(rows_of(fit, g))
    if (variant$clustered) {
      # R ignores cluster= for these curves, so its rows' influences are summed here.
      own <- if (is.null(fit$strata)) d else split(d, d$sex)[[g]]
      influence <- if (is.null(fit$strata)) fit$influence.pstate else fit$influence.pstate[[g]]
      influence <- influence[, at - min(rows_of(fit, g)) + 2, ]
      se <- function(unit) apply(influence, 2:3, function(x) sqrt(sum(rowsum(x * own$w, unit)^2)))
      stopifnot(max(abs(se(own$row) - fit$std.err[at, ])) < 1e-10)
      return(list(time = fit$time[at], se = t(unname(se(own$family)))))
    }
    list(time = fit$time[at], estimate = t(fit$pstate[at, ]), se = t(fit$std.err[at, ]),
         lower = t(matrix(fit$lower, ncol = 3)[at, ]),
         upper = t(matrix(fit$upper, ncol = 3)[at, ]),
         cumhaz = t(unname(fit$cumhaz[at, ])), mean = means[g, ])
  })
  incidence <- c(incidence, as_json(c(
    data = model[1], formula = sprintf("Event(%s, status) ~ %s", model[2], model[3]), variant,
    tau = tau, list(groups = groups))))
}

d <- load_data("mgus2")
points <- timepoints(cuminc(d$time, d$status, d$sex), c(1, 12, 100, 240, 373))
cuminc_case <- as_json(list(time = c(1, 12, 100, 240, 373), estimate = unname(points$est),
                            variance = unname(points$var)))

log_rank <- list()
for (model in list(
  c("lung", "Surv(time, status) ~ sex"), c("lung", "Surv(time, status) ~ ph.ecog + strata(inst)"),
  c("pbc", "Surv(time, status == 2) ~ sex + edema + strata(trt)"),
  c("nwtco", "Surv(edrel, rel) ~ stage"), c("mgus2", "Surv(futime, death) ~ sex + strata(age)"),
  c("stanford2", "Surv(time, status) ~ I(age > 45)")
)) for (rho in c(0, 1, 0.5, -1)) {
  test <- survdiff(as.formula(model[2]), load_data(model[1]), rho = rho)
  log_rank <- c(log_rank, as_json(list(
    data = model[1], formula = model[2], rho = rho, statistic = test$chisq, pvalue = test$pvalue,
    rows = as.vector(test$n), observed = rowSums(cbind(test$obs)),
    expected = rowSums(cbind(test$exp)), variance = diag(test$var))))
}

# R's survdiff takes no (start, stop) rows, weights or clusters; these score tests are the same.
score <- list()
d <- load_data("heart")
for (formula in c("Surv(start, stop, event) ~ transplant",
                  "Surv(start, stop, event) ~ factor(floor(year / 2)) + strata(surgery)")) {
  plain <- coxph(as.formula(formula), d, ties = "exact")
  robust <- coxph(as.formula(formula), d, ties = "breslow", weights = fractional, cluster = id)
  score <- c(score, as_json(list(formula = formula, plain = plain$score, robust = c(robust$rscore))))
}

gray <- list()
for (model in list(c("mgus2", "time", "sex", "none"), c("mgus2", "ceiling(time / 24)", "whole", "sex"),
                   c("pbc", "time", "stage", "sex"), c("pbc", "ceiling(time / 365)", "edema", "none")
)) for (rho in c(0, 1, -0.5)) {
  d <- load_data(model[1])
  tests <- cuminc(eval(str2lang(model[2]), d), d$status, d[[model[3]]], d[[model[4]]], rho = rho)$Tests
  formula <- sprintf("Event(%s, status) ~ %s | %s", sub("ceiling", "np.ceil", model[2]), model[3], model[4])
  gray <- c(gray, as_json(list(data = model[1], formula = formula, rho = rho,
                               statistic = unname(tests[, "stat"]), df = tests[1, "df"])))
}

parts <- list(curves = curves, chosen = chosen, incidence = incidence, cuminc = cuminc_case,
              log_rank = log_rank, score = score, gray = gray)
lists <- sapply(parts, function(cases) paste(unlist(cases), collapse = ",\n"))
writeLines(c("{", paste(sprintf('"%s": [\n%s\n]', names(parts), lists), collapse = ",\n"), "}"),
           "tests/reference/nonparametric.json")
