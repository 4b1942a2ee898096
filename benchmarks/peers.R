# Time one R peer on one table: Rscript peers.R PACKAGE JOB TABLE_FILE ROWS COVARIATES COLUMN...
# It prints what child.py prints.
arguments <- commandArgs(TRUE)
package <- arguments[1]
rows <- as.integer(arguments[4])
covariates <- paste0("x", seq_len(as.integer(arguments[5])) - 1)
if (!requireNamespace(package, quietly = TRUE)) {
  cat('{"absent": true}\n')
  quit()
}
suppressMessages({library(survival); library(package, character.only = TRUE)})
source_file <- file(arguments[3], "rb")
d <- as.data.frame(sapply(arguments[-(1:5)], function(name) readBin(source_file, "double", rows),
                          simplify = FALSE))
subject <- d[1, covariates[covariates %in% names(d)]] * 0

# As in workloads.py.
read_at <- 0.5
grid <- seq(0.05, 1.5, length.out = 50)
band_times <- sort(c(read_at, grid))

model <- function(response, terms = covariates) reformulate(terms, str2lang(response), env = globalenv())
estimates <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))))
one_varying <- c("x0", sprintf("const(%s)", covariates[-1]))

work <- switch(paste(package, arguments[2]),
  "survival cox" = function() estimates(coxph(model("Surv(time, status)"), d)),
  "survival registry" = function() estimates(coxph(
    model("Surv(start, stop, status)", c(covariates, "cluster(id)", "strata(site)")), d)),
  "survival pbc" = function() estimates(coxph(
    Surv(time, status == 2) ~ age + log(albumin) + log(bili) + edema + log(protime), d)),
  "survival varying" = function() estimates(coxph(
    model("Surv(time, status)", c(covariates, "tt(x0)")), d, tt = function(x, t, ...) x * t)),
  "mets cox" = function() coef(phreg(model("Surv(time, status)"), d)),
  "mets fine_gray" = function() coef(cifreg(model("Event(time, cause)"), d, cause = 1,
                                            propodds = NULL)),
  "cmprsk fine_gray" = function() {
    fit <- crr(d$time, d$cause, as.matrix(d[covariates]))
    c(fit$coef, sqrt(diag(fit$var)))
  },
  "timereg varying" = function() timecox(model("Surv(time, status)", one_varying), d,
                                         max.time = 1.5, n.sim = 1000)$pval.testBeqC,
  "timereg incidence" = function() c(comp.risk(model("Event(time, cause)", one_varying), d,
                                               cause = 1, times = grid, model = "prop",
                                               n.sim = 0)$gamma),
  "riskRegression cox" = function() {
    fit <- eval(bquote(coxph(.(model("Surv(time, status)")), d, x = TRUE)))
    curve <- predictCox(fit, newdata = subject, times = band_times, type = "survival", se = TRUE,
                        band = TRUE, iid = TRUE, confint = FALSE)
    confint(curve, n.sim = 1000)$survival[match(read_at, band_times)]
  },
  "riskRegression causes" = function() {
    library(prodlim)
    fit <- CSC(model("Hist(time, cause)"), d[c(covariates, "time", "cause")])
    curve <- predict(fit, newdata = subject, times = band_times, cause = 1, se = TRUE, band = TRUE,
                     iid = TRUE, confint = FALSE, product.limit = FALSE)
    confint(curve, n.sim = 1000)$absRisk[match(read_at, band_times)]
  }
)

megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(0)
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("\\D", "", line)) / 1024
}
invisible(gc())
resident <- megabytes("VmRSS")
seconds <- NULL
repeat {
  began <- Sys.time()
  answer <- work()
  seconds <- c(seconds, as.numeric(Sys.time() - began, units = "secs"))
  if (length(seconds) == 1) peak <- megabytes("VmHWM") - resident
  if (length(seconds) == 21 || sum(seconds) > (if (length(seconds) < 3) 4 else 1)) break
}
cat(sprintf('\n{"seconds": %.6f, "megabytes": %.1f, "version": "%s", "answer": [%s]}\n',
            min(seconds), peak, packageVersion(package),
            paste(sprintf("%.12g", answer[is.finite(answer)]), collapse = ", ")))
