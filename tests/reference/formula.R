# R's design matrices for formulas as people paste them. Run from the repository's root.
suppressMessages({library(survival); library(splines); library(jsonlite)})
read <- function(name) read.csv(sprintf("survformula/datasets/data/%s.csv", name), na.strings = c("", "NA"))
tables <- list(lung = read("lung"), pbc = read("pbc"))
left <- c(lung = "Surv(time, status)", pbc = "Surv(time, status == 2)")

right <- list(
  lung = c(
    "age + ph.ecog + log(meal.cal) + sqrt(ph.karno)",
    "factor(ph.ecog) + as.factor(sex)",
    "relevel(factor(ph.ecog), ref = '1') + age",
    "relevel(as.factor(sex), 2)",
    "factor(sex, levels = 2:1, labels = c('female', 'male'))",
    "factor(ph.ecog, levels = c(0, 1, 2))",
    "factor(ph.ecog, labels = c('low', 'low', 'high', 'high'))",
    "age + I(age^2) + I(2 * age^3 / 1e4 + 1)",
    "I(-age^2 / 100) + I(2^-sex^2) + I(age %% 10) + I(age %/% 20)",
    "I(age > 60 & sex == 1) + I(ph.ecog == 0 | wt.loss > 10)",
    "I(!ph.ecog == 1) + I(!is.na(meal.cal))",
    "I((age > 60) + (sex == 1) - (ph.ecog > 0))",
    "I(sex %in% 2:3) + I(3 * age %in% c(60, 70) + sex^2 * age)",
    "ifelse(is.na(wt.loss), 0, wt.loss) + ifelse(sex == 1, meal.cal, 0)",
    "ifelse(age > 65, 'old', 'young')",
    "pmin(age, 70) + pmax(wt.loss, 0) + log(age, 2) + round(age / 7) + abs(wt.loss)",
    "cut(age, c(0, 55, 65, Inf))",
    "cut(age, breaks = seq(40, 80, by = 10), right = FALSE, include.lowest = TRUE)",
    "cut(age, 3)",
    "cut(age, quantile(age), include.lowest = T, labels = FALSE)",
    "I(age - mean(age)) + I(wt.loss > median(wt.loss, na.rm = TRUE)) + I(sex / sd(age))",
    "scale(age) + scale(wt.loss, scale = FALSE) + scale(meal.cal, center = FALSE)",
    "poly(age, 3) + meal.cal",
    "poly(age, degree = 2, raw = TRUE)",
    "ns(age, 3) + meal.cal",
    "ns(wt.loss, df = 4)",
    "ns(ph.karno, df = 3)",
    "ns(age, df = 1)",
    "ns(age, df = 2)",
    "splines::ns(age, knots = c(55, 65), Boundary.knots = c(45, 75))",
    "ns(age, df = 3, Boundary.knots = c(45, 75))",
    "bs(age, df = 5) + meal.cal",
    "bs(wt.loss, knots = c(0, 10), degree = 1)",
    "bs(age)",
    "ns(age, 2) * factor(sex)",
    "(age + sex + ph.ecog)^2",
    "(age + sex + ph.ecog + wt.loss)^3 - age:sex:wt.loss",
    "age * strata(sex)",
    "ph.karno:strata(sex) + age",
    "age + offset(log(ph.karno)) + offset(sex / 2)",
    ". - meal.cal + log(meal.cal)",
    "age +\n    sex  # a comment\n"
  ),
  pbc = c(
    "sex * factor(stage)",
    "factor(edema) * factor(trt) * age",
    "factor(trt):factor(edema) + factor(edema) + factor(trt)",
    "factor(stage):age",
    "age + factor(stage):age",
    "sex / age",
    "sex + age %in% sex",
    "factor(trt) / factor(edema)",
    "factor(trt):factor(edema)",
    "age:bili + age:sex",
    "0 + age + sex",
    "sex + factor(stage) - 1",
    "age:I(bili > 2)",
    "I(bili > 2) * sex",
    "(age + bili):(sex + albumin)",
    "interaction(sex, trt)",
    "as.numeric(factor(sex)) + as.integer(age) + as.numeric(bili > 1)",
    "relevel(factor(sex), ref = \"m\") + I(sex == 'f' & age > 50)",
    "C(factor(stage), contr.sum)",
    "C(factor(stage), contr.helmert)",
    "C(factor(stage), contr.poly)",
    "ns(log(bili), 4) + ns(chol, 3) + alk.phos",
    "ns(stage, df = 2)",
    "ns(round(bili), df = 4)",
    "age + bili - (bili + sex) + albumin + + protime",
    "cbind(age, bili)"
  )
)

# Two sums for each column, one weighted by position, stand for the whole matrix.
digest <- function(x) list(rows = nrow(x), sums = I(unname(colSums(x))),
                           weighted = I(unname(colSums(x * cos(seq_len(nrow(x)))))))

cox <- unlist(recursive = FALSE, lapply(names(right), function(name) lapply(right[[name]], function(terms) {
  formula <- paste(left[[name]], "~", terms)
  fit <- suppressWarnings(coxph(as.formula(formula), tables[[name]], x = TRUE))
  estimable <- !is.na(coef(fit))
  c(list(table = name, formula = formula, names = I(names(coef(fit))[estimable])),
    digest(fit$x[, estimable, drop = FALSE]))
})))

# Bases beyond the range that they were learnt on.
ages <- c(20, 39, 61.5, 82, 95)
beyond <- lapply(c("ns(age, 4)", "bs(age, df = 5)", "poly(age, 3)", "scale(age)"), function(terms) {
  fit <- lm(as.formula(paste("time ~", terms)), tables$lung)
  x <- suppressWarnings(model.matrix(delete.response(terms(fit)), data.frame(age = ages)))
  list(terms = terms, age = ages, x = unname(x[, -1, drop = FALSE]))
})

# A knot on the lower boundary makes the basis collinear with a constant: coxph reports an NA.
tied_knot <- digest(ns(tables$pbc$edema, df = 2))

# One-sided formulas, where the intercept counts.
one_sided <- lapply(c("~ 1", "~ age + sex", "~ 0 + sex + factor(edema)", "~ age + sex - 1",
                      "~ 0 + sex:factor(edema)", "~ 0 + age + age:sex", "~ 0 + I(bili > 2)"), function(formula)
  c(list(formula = formula), digest(model.matrix(as.formula(formula), tables$pbc))))

near <- list(c(0.3, 0.1 + 0.2, 1, 1 + 1e-8, 1 + 2e-8, 1 + 1e-7, 2),
             c(1000, 1000 + 1e-5, 1000 + 1e-4, 3000, 3000, 3000 - 1e-9))
timefix <- lapply(near, function(time) list(time = sprintf("%.17g", time),
                                            fixed = sprintf("%.17g", aeqSurv(Surv(time))[, 1])))

lines <- function(items) paste0("[\n", paste(sapply(items, toJSON, auto_unbox = TRUE, digits = I(12)), collapse = ",\n"), "\n]")
writeLines(sprintf('{"cox": %s,\n"beyond": %s,\n"one_sided": %s,\n"timefix": %s,\n"tied_knot": %s}',
                   lines(cox), lines(beyond), lines(one_sided), lines(timefix), lines(list(tied_knot))),
           "tests/reference/formula.json")
