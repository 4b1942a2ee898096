# R's values for expressions inside formulas. Run from the repository's root.
library(jsonlite)
data <- data.frame(
  a = c(39, 47, 55, 60, 64, 68, 71, 82), b = c(3, -2, 7, 1, 4, -5, 2, 6),
  w = c(4, NA, -3, 0, 12, NA, 9, 1), x = c(0.15, 0.35, 2.45, 0.25, -0.45, 1.005, 12.345, 0.65),
  s = c(1, 2, 2, 1, 1, 2, 1, 1), k = c(1, 2, 3, 1, 2, 3, 2, 3))
data$g <- factor(c(10, 20, 50, 10, 20, 50, 10, 50), levels = c(10, 15, 20, 50))

written <- c(
  "I(10 * a %/% 10)", "I(5 * a %% 7)", "I(a / 7 %% 4 * 2)", "I(-b %% 3)", "I(2^-s %% 3 * a)",
  "I(a %/% 10 %in% c(5, 6))", "I(a %% -b %/% 2)", "I(a * !b > 2)", "I(s == !b > 2 | a > 70)",
  "I(a * (2 & 3))", "I(b %in% -2:2^2)", "I(a + 010)", "xor(a > 60, b > 2)",
  "round(x, 1)", "round(x, 2)", "round(a / 20, 1)", "round(a * 5, -1)", "round(a / 2)",
  "round(x, digits = s)", "signif(a * x, 2)", "signif(a * 5, 2)",
  "cbind(a, g)", "as.numeric(as.factor(g))", "as.numeric(factor(g))",
  "as.numeric(interaction(s, g))", "as.numeric(interaction(s, g, drop = TRUE))",
  "as.numeric(interaction(s, g, lex.order = TRUE))", "ifelse(s == 1, as.numeric(g), 0)",
  "I(as.character(a > 60) == 'TRUE')", "I(factor(cut(a, 3, ordered_result = TRUE)) > '(39,53.3]')",
  "C(factor(s), contr.treatment(2))", "C(factor(k), contr.treatment(3, base = 2))",
  "C(factor(k + 1), contr.treatment(3, 2))", "C(factor(k + 1), base = 2)",
  "C(factor(k + 1), contr.treatment, base = 3)", "C(factor(k), contr.SAS(3))", "C(factor(k), SAS)",
  "C(factor(k), contr.sum(3))", "C(factor(k), sum)", "C(factor(k), helmert)", "C(factor(k), poly)",
  "C(factor(k), contr.helmert(3))", "C(factor(k), contr.poly(3))", "C(factor(k), contr.poly, 1)",
  "C(factor(k), 'contr.sum')", "C(factor(k), contr.poly(3, scores = c(1, 2, 5)))",
  "C(factor(k), contr.treatment(levels(factor(k))))", "C(factor(k), contr.sum(nlevels(factor(k))))",
  "cut(a, seq(from = 30, to = 90, by = 20))", "cut(a, seq(30, 90, length = 3))",
  "cut(a, seq(to = 90, by = 30, length.out = 3))", "cut(a, seq(by = 30, 30, 90))",
  "cut(a, c(0, 60, 100), dig.lab = 4)", "cut(br = c(39, 60, 82), a, include.low = TRUE)",
  "splines::ns(a, df = 2, Boundary.knots = range(a))", "I(a / diff(range(w, na.rm = TRUE)))",
  "scale(a)[,1]", "scale(w)[, 1]", "poly(a, 3)[, 2]", "poly(a, 3)[, -1]", "poly(a, 3)[, 1:2]",
  "pmax(w, 0, na.rm = TRUE)", "pmin(w, b, na.rm = FALSE)", "factor(w > 2, exclude = NULL)",
  "addNA(w > 2)", "factor(k, exclude = 3)", "factor(k, exclude = c(NA, 1))",
  "factor(w, levels = c(4, NA), exclude = NULL)", "factor(k, levels = sort(unique(k), decreasing = TRUE))",
  "factor(g, levels = rev(levels(factor(g))))", "I(a > quantile(a, .5, names = FALSE))",
  sprintf("I(a - quantile(a, prob = .3, type = %d))", 1:9),
  "rank(k)", "rank(k, ties.method = 'min')", "rank(w, na.last = 'keep')", "I(rank(a) / length(a))",
  "rep(1:2, 4)", "rep(c(1, 5), each = 4)", "rep(1:3, length.out = 8)", "rep(1:2, c(3, 5))",
  "seq(8)", "seq_len(8)", "cumsum(b)", "findInterval(a, c(47, 64))", "is.finite(w)",
  "ifelse(w > 0, log(w), NA)", "ifelse(w < 0, NA, sqrt(w))", "ifelse(b > 0, log(b), NA_real_)",
  "log(ifelse(b > 0, sqrt(b), NA))", "ifelse(no = NA, b > 0, sqrt(b))",
  "I(paste(s, 'of', k) == '1 of 2')", "I(paste0('k', k) == 'k3')", "as.vector(scale(a))", "drop(scale(a))",
  "I(a / mad(a))", "rowSums(cbind(a, w))", "rowMeans(cbind(a, w), na.rm = TRUE)",
  "qlogis(a / 100)", "plogis(b)", "qnorm(a / 100)", "pnorm(b)", "asinh(b)", "atan(b)", "tanh(x)")

# Operators in random order, with few brackets, so that the value depends on R's precedence.
set.seed(1)
operand <- function(depth) paste0(
  sample(c("", "-", "!"), 1, prob = c(12, 3, 1)),
  if (depth < 1 && runif(1) < 0.15) sprintf("(%s)", chain(depth + 1)) else sample(c("a", "b", "k", 2, 3, 7), 1))
chain <- function(depth = 0) {
  operators <- sample(c("+", "-", "*", "/", "^", "%%", "%/%"), sample(2:4, 1), TRUE, c(2, 2, 3, 2, 1, 3, 3))
  paste(operand(depth), paste(operators, sapply(operators, function(o) operand(depth)), collapse = " "))
}
is_tame <- function(term) {
  values <- suppressWarnings(eval(str2lang(term), data))
  length(values) == 8 && is.numeric(values) && all(is.finite(values) & abs(values) < 1e6)
}
generated <- head(Filter(is_tame, sprintf("I(%s)", replicate(300, chain()))), 100)

values <- function(term) {
  frame <- suppressWarnings(model.frame(reformulate(term), data))
  x <- model.matrix(terms(frame), frame)[, -1, drop = FALSE]
  list(term = term, rows = I(as.integer(rownames(x)) - 1), x = unname(t(x[, colSums(x != 0) > 0 | ncol(x) == 1, drop = FALSE])))
}
lines <- function(terms) paste(sapply(lapply(terms, values), toJSON, auto_unbox = TRUE, digits = I(13)), collapse = ",\n")
writeLines(sprintf('{"data": %s,\n"written": [\n%s\n],\n"generated": [\n%s\n]}',
                   toJSON(data, dataframe = "columns", na = "null"), lines(written), lines(generated)),
           "tests/reference/expressions.json")
