# R's tables for survsplit, tmerge, survcheck and pyears.
# Run from the repository root: Rscript tests/reference/followup.R
library(survival)

load_data <- function(name) {
  read.csv(sprintf("survformula/datasets/data/%s.csv", name), na.strings = c("", "NA"))
}
heart <- load_data("heart"); pbc <- load_data("pbc"); pbcseq <- load_data("pbcseq")
mgus2 <- load_data("mgus2"); myeloid <- load_data("myeloid"); cgd <- load_data("cgd")
columns <- function(d, ...) lapply(c(...), function(name) d[[name]])
merged <- function(d, ...) {
  rows <- columns(d, id = "id", start = "tstart", stop = "tstop", setNames(c(...), c(...)))
  list(rows = rows, counts = as.data.frame(attr(d, "tcount")))
}
out <- list()

out$split_heart <- columns(
  survSplit(Surv(start, stop, event) ~ ., heart, cut = c(5, 30, 100.5, 365), episode = "episode"),
  id = "id", start = "start", stop = "stop", status = "event", episode = "episode")
visits <- subset(pbcseq, day == 0)
out$split_pbcseq <- columns(
  survSplit(Surv(futime, status == 2) ~ ., visits, cut = c(400, 1826, 3652), episode = "episode"),
  id = "id", start = "tstart", stop = "futime", status = "event", episode = "episode", bili = "bili")

trial <- subset(pbc, id <= 312, select = c(id, time, status, age))
base <- tmerge(trial, trial, id = id, endpoint = event(time, status))
labs <- tmerge(base, pbcseq, id = id, bili = tdc(day, bili), chol = tdc(day, chol),
               ascites = tdc(day, ascites), visits = cumtdc(day))
out$pbcseq <- merged(labs, "endpoint", "bili", "chol", "ascites", "visits")
out$pbcseq_cox <- unname(coef(coxph(Surv(tstart, tstop, endpoint == 2) ~ log(bili) + ascites, labs)))

# The transplant study with its dates, from which heart was made.
dates <- data.frame(id = seq_len(nrow(jasa)), accepted = jasa$accept.dt, operated = jasa$tx.date,
                    seen = pmax(jasa$fu.date, jasa$accept.dt + 1), died = jasa$fustat)
out$dates <- lapply(dates, function(x) if (inherits(x, "Date")) format(x) else x)
days <- with(dates, data.frame(id, died, seen = as.numeric(seen - accepted),
                               operated = as.numeric(operated - accepted)))
out$jasa <- merged(tmerge(days, days, id = id, death = event(seen, died), transplant = tdc(operated)),
                   "death", "transplant")

# Coarse times and rows with gaps, so that records fall everywhere and often tie.
set.seed(1)
spells <- data.frame(id = rep(1:30, each = 3), from = c(2, 6, 12), to = c(6, 10, 16))
spells <- spells[runif(90) < 0.8, ]
records <- data.frame(id = sample(32, 300, TRUE), day = sample(0:18, 300, TRUE),
                      x = sample(c(0:3, NA), 300, TRUE))
records$y <- ifelse(is.na(records$x), 1, records$x)
out$spells <- as.list(spells); out$records <- as.list(records)
gapped <- tmerge(data.frame(id = unique(spells$id), arm = 1), spells, id = id, tstart = from, tstop = to)
calls <- c("event(day)", "event(day, y)", "cumevent(day)", "cumevent(day, y)", "tdc(day)",
           "tdc(day, x)", "tdc(day, x, 9)", "cumtdc(day)", "cumtdc(day, x, 0)", "cumtdc(day, x, 5)")
one <- function(call, options = "list()") merged(eval(parse(text = sprintf(
  "tmerge(gapped, records, id = id, new = %s, options = %s)", call, options))), "new")
out$calls <- sapply(calls, one, simplify = FALSE)
out$delayed <- one("tdc(day, x)", "list(delay = 2)")
out$unskipped <- one("tdc(day, x)", "list(na.rm = FALSE)")

checked <- function(check) list(
  transitions = unname(unclass(check$transitions)), visits = unname(unclass(check$events)),
  flags = as.list(check$flag[c("overlap", "gap", "jump", "teleport")]),
  rows = lapply(check[intersect(c("overlap", "gap", "jump", "teleport"), names(check))],
                function(found) I(found$row - 1)))
out$check_heart <- checked(survcheck(Surv(start, stop, event) ~ 1, heart, id = id))
out$check_cgd <- checked(survcheck(Surv(tstart, tstop, status) ~ 1, cgd, id = id))
out$check_pbcseq <- checked(survcheck(Surv(tstart, tstop, factor(endpoint)) ~ 1, labs, id = id))
myeloid$crtime <- myeloid$crtime - 0.5
paths <- tmerge(myeloid, myeloid, id = id, to = event(futime, 4 * death), to = event(crtime, 1 + 0 * id),
                to = event(txtime - 0.25, 2 + 0 * id), to = event(rltime - 0.125, 3 + 0 * id))
out$check_myeloid <- checked(survcheck(Surv(tstart, tstop, factor(to)) ~ 1, paths, id = id))
broken <- transform(heart, state = ifelse(start > 0 & id %% 5 == 0, "other", "waiting"),
                    start = start + (start > 0) * c(0, 0.25, -0.25)[1 + id %% 3])
out$check_broken <- checked(survcheck(Surv(start, stop, factor(event)) ~ 1, broken, id = id,
                                      istate = state))

rates <- function(formula, data, ...) {
  cells <- pyears(formula, data, data.frame = TRUE, ...)$data
  cells <- cells[do.call(order, unname(cells[seq_len(ncol(cells) - 3)])), ]
  limits <- mapply(function(d, t) poisson.test(d, t)$conf.int, cells$event, cells$pyears)
  list(n = cells$n, events = cells$event, person_time = cells$pyears,
       lower = limits[1, ], upper = limits[2, ])
}
out$rates_heart <- rates(Surv(start, stop, event) ~ transplant + tcut(0 * id, c(0, 30, 365, 1e4)), heart)
out$rates_pbcseq <- rates(Surv(tstart / 365.25, tstop / 365.25, endpoint == 2) ~ ascites +
                            tcut(age, c(0, 40, 50, 60, 200)), labs, scale = 1)
out$rates_mgus2 <- rates(Surv(futime / 12, death) ~ sex + tcut(age, c(0, 60, 70, 80, 200)) +
                           tcut(dxyr, c(0, 1980, 1990, 3000)) + tcut(0 * id, c(0, 1, 5, 100)),
                         mgus2, scale = 1)

writeLines(jsonlite::toJSON(out, auto_unbox = TRUE, digits = I(12), na = "null", dataframe = "columns"),
           "tests/reference/followup.json")
