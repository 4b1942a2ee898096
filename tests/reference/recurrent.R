# The mean number of recurrent events, from mets and survival.
# Run from the repository root: Rscript tests/reference/recurrent.R
library(survival)
library(mets)

cgd <- read.csv("survformula/datasets/data/cgd.csv")
# Nobody died in this trial, so every third child's last row is made to end in death. The times
# are drawn apart, because mets breaks ties at random.
cgd$death <- as.integer(!duplicated(cgd$id, fromLast = TRUE) & cgd$id %% 3 == 0 & cgd$status == 0)
cgd$tstart <- cgd$tstart * (1 + cgd$id / 997); cgd$tstop <- cgd$tstop * (1 + cgd$id / 997)
times <- c(100, 200, 300, 380)

events <- phreg(Surv(tstart, tstop, status) ~ cluster(id), cgd)
deaths <- phreg(Surv(tstart, tstop, death) ~ cluster(id), cgd)
fit <- recurrentMarginal(events, deaths, km = TRUE)
at <- findInterval(times, fit$times)
plain <- summary(survfit(Surv(tstart, tstop, status) ~ 1, cgd, id = id, robust = TRUE), times = times)
jsonlite::write_json(
  list(times = times, mean = fit$mu[at], se = fit$se.mu[at],
       plain = list(mean = plain$cumhaz, se = plain$std.chaz)),
  "tests/reference/recurrent.json", digits = 12)
