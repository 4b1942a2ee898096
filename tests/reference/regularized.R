# glmnet's paths. Run from the repository root: Rscript tests/reference/regularized.R
library(survival)
library(glmnet)
glmnet.control(fdev = 0, devmax = 1, epsnr = 1e-12, mxitnr = 50)

lung <- read.csv("survformula/datasets/data/lung.csv")
columns <- c("age", "sex", "ph.ecog", "ph.karno", "pat.karno", "wt.loss")
lung <- lung[complete.cases(lung[columns]), ]
row <- seq_len(nrow(lung))
# With strata or entry times, glmnet converges only on centred columns.
x <- scale(as.matrix(lung[columns]), scale = FALSE)
# Deaths tie with each other, but not with censorings, whose order in a tie glmnet leaves to chance.
time <- lung$time + 0.5 * (lung$status == 1)
y <- Surv(time, lung$status == 2)
entry <- Surv(floor(time * (row %% 4) / 5) + 0.25, time, lung$status == 2)
alphas <- c(0.15, 0.08, 0.04, 0.01, 0.002)

path <- function(y, scale = 1, ...) {
  fit <- glmnet(x, y, family = "cox", lambda = alphas * scale, thresh = 1e-16, maxit = 1e5, ...)
  unname(t(as.matrix(coef(fit))))
}
found <- list(
  alphas = alphas,
  largest = glmnet(x, y, family = "cox")$lambda[1],
  lasso = path(y),
  net = path(y, alpha = 0.4),
  ridge = path(y, alpha = 0),
  weights = path(y, weights = 0.5 + row %% 3),
  offset = path(y, offset = (row %% 5) / 10),
  strata = path(stratifySurv(y, row %% 2 + 1)),
  entry = path(entry),
  # glmnet rescales the penalty factors to sum to the number of columns.
  unpenalized = path(y, scale = 5 / 6, penalty.factor = c(0, 1, 1, 1, 1, 1)),
  cv = cv.glmnet(x, y, family = "cox", lambda = alphas, foldid = row %% 5 + 1, thresh = 1e-16)$cvm
)
jsonlite::write_json(found, "tests/reference/regularized.json", digits = 12, auto_unbox = TRUE)
