# R's numbers for FineGray with delayed entry. Run from the repository root:
# Rscript tests/reference/fine_gray_entry.R
library(survival)

# tests/models/fine_gray/test_entry.py builds the same table: mgus2 by age in months, from 60 years.
d <- read.csv("survformula/datasets/data/mgus2.csv", na.strings = c("", "NA"))
d <- d[!is.na(d$hgb) & !is.na(d$mspike), ]
d$row <- seq_len(nrow(d)) - 1
d <- transform(d, cause = factor(ifelse(pstat == 1, 1, 2 * death)), male = as.numeric(sex == "M"),
               entry = pmax(12 * age, 720), tied = 12 * age + ptime)
d <- transform(d[d$tied > 720, ], untied = tied + (row + 1) / 2000)
times <- c(800, 900, 1000, 1100)
out <- list(times = times)

for (stop in c("tied", "untied")) for (grouped in c(FALSE, TRUE)) {
  d$exit <- d[[stop]]
  d$group <- if (grouped) d$male else 0
  d$layer <- d$group
  long <- finegray(Surv(entry, exit, cause) ~ hgb + mspike + layer + row + strata(group), d,
                   id = row, etype = "1")
  model <- Surv(fgstart, fgstop, fgstatus) ~ hgb + mspike
  if (grouped) model <- update(model, ~ . + strata(layer))
  fit <- coxph(model, long, weights = fgwt, cluster = row, ties = "breslow", eps = 1e-11)
  curve <- survfit(fit, data.frame(hgb = 12, mspike = 2, layer = 0), se.fit = FALSE)
  collapsed <- function(type) residuals(fit, type, collapse = long$row, weighted = TRUE)
  out$cases[[paste(stop, if (grouped) "grouped" else "pooled")]] <- list(
    coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
    incidence = 1 - summary(curve, times)$surv,
    martingale = unname(collapsed("martingale")[1:40]),
    dfbeta = unname(collapsed("dfbeta")[1:40, ])
  )
}
jsonlite::write_json(out, "tests/reference/fine_gray_entry.json", digits = 12, auto_unbox = TRUE)
