# One run of glmnet's multinomial path on the problem in a folder; see bench_groups.py.
suppressMessages(library(glmnet))
given <- commandArgs(trailingOnly = TRUE)
read <- function(name, what = "double") {
  path <- file.path(given[1], name)
  readBin(path, what, file.size(path) / if (what == "double") 8 else 4)
}
y <- read("y") + 1; lambdas <- read("lambdas"); indptr <- read("indptr", "integer")
X <- new("dgCMatrix", x = read("data"), i = read("indices", "integer"), p = indptr, Dim = c(length(y), length(indptr) - 1L))
grouped <- given[2] == "grouped"
glmnet.control(fdev = 0, devmax = 1)
seconds <- system.time(fit <- glmnet(
  X, factor(y), "multinomial", lambda = lambdas, standardize = FALSE, thresh = as.numeric(given[3]), maxit = 1e8,
  type.multinomial = if (grouped) "grouped" else "ungrouped"
))[["elapsed"]]
objective <- function(at) {
  coef <- sapply(fit$beta, function(own) own[, at])
  scores <- sweep(as.matrix(X %*% coef), 2, fit$a0[, at], "+")
  penalty <- if (grouped) sum(sqrt(rowSums(coef^2))) else sum(abs(coef))
  mean(log(rowSums(exp(scores))) - scores[cbind(seq_along(y), y)]) + lambdas[at] * penalty
}
objectives <- paste(sprintf("%.17g", sapply(seq_along(fit$lambda), objective)), collapse = ", ")
cat(sprintf('{"seconds": %g, "objectives": [%s], "version": "%s"}\n', seconds, objectives, packageVersion("glmnet")))
