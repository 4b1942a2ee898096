# Time one R peer, as child.py does a Python one: Rscript peers.R PACKAGE
# Each line of input is a request: TASK MODEL COVARIATES FIRST ROWS TABLE_FILE COLUMN...
package <- commandArgs(TRUE)[1]
reply <- function(...) {
  cat("\n@{", ..., "}\n", sep = "")
  flush(stdout())
}
if (!requireNamespace(package, quietly = TRUE)) {
  reply('"version": null')
  quit()
}
suppressMessages({library(survival); library(package, character.only = TRUE)})
reply('"version": "', format(packageVersion(package)), '"')

# As in workloads.py.
read_at <- 0.5
grid <- seq(0.05, 1.5, length.out = 50)
band_times <- sort(c(read_at, grid))

model <- function(response, terms = covariates) reformulate(terms, str2lang(response), env = globalenv())
estimates <- function(fit, kept = TRUE) c(coef(fit)[kept], sqrt(diag(vcov(fit)))[kept])
one_varying <- function() c("x0", sprintf("const(%s)", covariates[-1]))
subject <- function() d[1, covariates] * 0

# As in lasso.py.
penalties <- function() {
  failed <- d$status[order(d$time)]
  residuals <- (failed - cumsum(failed / rev(seq_along(failed))))[rank(d$time, ties.method = "first")]
  largest <- max(abs(crossprod(as.matrix(d[covariates]), residuals))) / nrow(d)
  largest * (if (nrow(d) > length(covariates)) 1e-4 else 1e-2)^seq(0, 1, length.out = 100)
}

tasks <- list(
  coxph = function() estimates(coxph(switch(model_name,
    cox = model("Surv(time, status)"),
    registry = model("Surv(start, stop, status)", c(covariates, "cluster(id)", "strata(site)")),
    pbc = Surv(time, status == 2) ~ age + log(albumin) + log(bili) + edema + log(protime)), d)),
  tt = function() estimates(coxph(
    model("Surv(time, status)", c(covariates, "tt(x0)")), d, tt = function(x, t, ...) x * t)),
  frailty = function() coef(coxph(model("Surv(time, status)", c(covariates, "frailty(site)")), d)),
  survreg = function() estimates(survreg(model("Surv(time, status)"), d), covariates),
  survfit = function() {
    fit <- survfit(Surv(start, stop, factor(to)) ~ 1, d, id = id)
    at <- findInterval(read_at, fit$time)
    c(fit$pstate[at, 2], fit$std.err[at, 2])
  },
  glmnet = function() as.vector(glmnet(as.matrix(d[covariates]), Surv(d$time, d$status),
                                       family = "cox", lambda = lambda)$beta),
  phreg = function() coef(phreg(model("Surv(time, status)"), d)),
  survivalG = function() {
    d$x0 <- factor(d$x0)
    fit <- phreg(model("Surv(time, status)"), d)
    coef(survivalG(fit, d, time = read_at)$difference)
  },
  cifreg = function() coef(cifreg(model("Event(time, cause)"), d, cause = 1, propodds = NULL)),
  crr = function() {
    fit <- crr(d$time, d$cause, as.matrix(d[covariates]))
    c(fit$coef, sqrt(diag(fit$var)))
  },
  timecox = function() timecox(model("Surv(time, status)", one_varying()), d, max.time = 1.5,
                               n.sim = 1000)$pval.testBeqC,
  comp.risk = function() c(comp.risk(model("Event(time, cause)", one_varying()), d, cause = 1,
                                     times = grid, model = "prop", n.sim = 0)$gamma),
  predictCox = function() {
    fit <- eval(bquote(coxph(.(model("Surv(time, status)")), d, x = TRUE)))
    curve <- predictCox(fit, newdata = subject(), times = band_times, type = "survival", se = TRUE,
                        band = TRUE, iid = TRUE, confint = FALSE)
    confint(curve, n.sim = 1000)$survival[match(read_at, band_times)]
  },
  CSC = function() {
    library(prodlim)
    fit <- CSC(model("Hist(time, cause)"), d[c(covariates, "time", "cause")])
    curve <- predict(fit, newdata = subject(), times = band_times, cause = 1, se = TRUE, band = TRUE,
                     iid = TRUE, confint = FALSE, product.limit = FALSE)
    confint(curve, n.sim = 1000)$absRisk[match(read_at, band_times)]
  }
)

megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(0)
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("\\D", "", line)) / 1024
}
forget_peak <- function() {
  gc()
  try(cat("5", file = "/proc/self/clear_refs"), silent = TRUE)
  megabytes("VmRSS")
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  request <- strsplit(line, "\t")[[1]]
  model_name <- request[2]
  covariates <- paste0("x", seq_len(as.integer(request[3])) - 1)
  first <- request[4] == "True"
  if (first) {
    table_file <- file(request[6], "rb")
    read_column <- function(name) readBin(table_file, "double", as.integer(request[5]))
    d <- as.data.frame(sapply(request[-(1:6)], read_column, simplify = FALSE))
    close(table_file)
    if (request[1] == "glmnet") lambda <- penalties()
    resident <- forget_peak()
  }
  seconds <- NULL
  while (sum(seconds) < 0.05) {
    began <- Sys.time()
    answer <- tasks[[request[1]]]()
    seconds <- c(seconds, as.numeric(Sys.time() - began, units = "secs"))
    if (first && length(seconds) == 1) peak <- megabytes("VmHWM") - resident
  }
  numbers <- paste(ifelse(is.finite(answer), sprintf("%.15g", answer), "NaN"), collapse = ", ")
  reply(sprintf('"seconds": [%.6f]', median(seconds)),
        if (first) sprintf(', "megabytes": [%.1f], "answer": [%s]', peak, numbers))
}
