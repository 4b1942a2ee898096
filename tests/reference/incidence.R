# R's numbers for IncidenceRegression and for two-phase CoxPH.
# Run from the repository root: Rscript tests/reference/incidence.R
library(timereg)

set.seed(9)
n <- 300
d <- data.frame(x = rbinom(n, 1, 0.5), z = round(rnorm(n), 3), v = round(runif(n), 3),
                g = rbinom(n, 1, 0.4))
first <- 0.5 * exp(0.4 * d$x + 0.3 * d$z)
failure <- rexp(n, first + 0.5)
censoring <- runif(n, 0, 4 - d$g)
d$time <- round(pmin(failure, censoring), 8)
d$cause <- (failure <= censoring) * ifelse(runif(n) < first / (first + 0.5), 1, 2)
times <- seq(0.2, 1.6, by = 0.2)

links <- c(cloglog = "prop", logit = "logistic", log = "rcif", additive = "additive",
           "cox-aalen" = "fg")
formulas <- c("const(x) + const(z)" = "x + z", "x + const(z) + const(v)" = "tv(x) + z + v",
              "x + z" = "tv(x) + tv(z)")
fits <- list()
for (link in names(links)) for (terms in names(formulas)) for (by_group in c(FALSE, TRUE)) {
  weights <- NULL
  if (by_group) {
    weights <- numeric(n)
    for (group in 0:1) {
      own <- d[d$g == group, ]
      km <- survfit(Surv(time, cause == 0) ~ 1, own)
      weights[d$g == group] <- c(1, km$surv)[findInterval(own$time, km$time, left.open = TRUE) + 1]
    }
  }
  fit <- comp.risk(as.formula(paste("Event(time, cause) ~", terms)), d, cause = 1, times = times,
                   model = links[[link]], conv = 1e-12, Nit = 500, cens.weights = weights)
  constant <- grepl("const", terms)
  fits[[length(fits) + 1]] <- list(
    link = link, terms = formulas[[terms]], by_group = by_group,
    eta = unname(fit$cum[, -1, drop = FALSE]),
    gamma = I(if (constant) c(fit$gamma) else numeric()),
    se = I(if (constant) unname(sqrt(diag(fit$var.gamma))) else numeric()))
}

nwtco <- read.csv("survformula/datasets/data/nwtco.csv")
nwtco$subcohort <- as.logical(nwtco$in.subcohort)
nwtco$sampled <- nwtco$subcohort | nwtco$rel == 1
nwtco$w <- 1 / ave(as.numeric(nwtco$sampled), nwtco$rel, nwtco$instit)
sample <- nwtco[nwtco$sampled, ]
model <- Surv(edrel, rel) ~ factor(stage) + factor(histol) + I(age / 12)
numbers <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(fit$var))))
cox <- lapply(c(efron = "efron", breslow = "breslow"), function(ties)
  numbers(coxph(model, sample, weights = w, ties = ties, robust = TRUE, eps = 1e-11)))
cox$borgan <- numbers(cch(model, sample, subcoh = ~subcohort, id = ~seqno, stratum = ~instit,
                          cohort.size = table(nwtco$instit), method = "II.Borgan"))

writeLines(jsonlite::toJSON(list(data = d, times = times, fits = fits, cox = cox),
                            dataframe = "columns", auto_unbox = TRUE, digits = I(12)),
           "tests/reference/incidence.json")
