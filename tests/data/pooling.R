# Writes pooling.json. Run it in this folder: Rscript pooling.R
# It needs mice, mitml and jsonlite. Every step is R's own: the imputations, the fits (WCLS is
# weighted least squares on the centred treatment), their clustered covariance, and the pooling.
library(mice)

trial <- subset(read.csv("unbalanced.csv"), avail == 1)
trial$place <- factor(trial$place)
incomplete <- transform(trial[c("A", "mood", "day", "place", "Y_lag")], Y = factor(trial$Y_gaps))
imputations <- mice(incomplete, m = 6, maxit = 1, seed = 1, printFlag = FALSE)
completed <- lapply(1:6, function(i) {
  transform(trial, Y = as.numeric(complete(imputations, i)$Y) - 1, centred = A - 0.4)
})

vcov.clustered <- function(object, ...) object$sandwich
fit <- function(formula, data, numerator) {
  data$weight <- ifelse(data$A == 1, numerator / data$prob, (1 - numerator) / (1 - data$prob))
  model <- lm(formula, data, weights = weight)
  x <- model.matrix(model)
  bread <- solve(crossprod(x, x * data$weight))
  scores <- rowsum(x * data$weight * resid(model), data$id)
  model$sandwich <- bread %*% crossprod(scores) %*% bread
  class(model) <- c("clustered", "lm")
  model
}
fits <- function(formula, m = 6, rows = TRUE) {
  lapply(completed[1:m], function(data) fit(formula, data[rows, ], 0.4))
}
pooled <- function(models, contrast, n, k) {
  estimates <- sapply(models, function(model) sum(contrast * coef(model)))
  variances <- sapply(models, function(model) contrast %*% vcov(model) %*% contrast)
  found <- pool.scalar(estimates, variances, n = n, k = k)
  list(estimate = found$qbar, std_err = sqrt(found$t), df = found$df, fmi = found$fmi)
}
joint <- function(test) list(statistic = test[1], df_num = test[2], df_denom = test[3], pvalue = test[4])
risks <- function(rows) {
  n <- length(unique(trial$id[rows]))
  lapply(list(c(1, 0), c(1, 1), c(0, 1)), pooled, models = fits(Y ~ A, rows = rows), n = n, k = 2)
}

full <- Y ~ mood + place + centred + centred:place
n <- length(unique(trial$id))
k <- length(coef(fits(full)[[1]]))
large_sample <- function(m) {
  joint(mitml::testModels(fits(full, m), fits(Y ~ mood + place, m), method = "D1")$test)
}
answers <- list(
  source = paste("pooling.R, with mice", packageVersion("mice"), "and mitml", packageVersion("mitml")),
  imputed = lapply(completed, function(data) paste(data$Y[is.na(data$Y_gaps)], collapse = "")),
  coefficients = lapply(1:k, function(j) pooled(fits(full), diag(k)[j, ], n, k)),
  names = names(coef(fits(full)[[1]])),
  effect_at_work = pooled(fits(full), c(0, 0, 0, 0, 1, 0, 1), n, k),
  any_effect = joint(D1(fits(full), fits(Y ~ mood + place), dfcom = n - k)$result),
  moderation = joint(D1(fits(full), fits(Y ~ mood + place + centred), dfcom = n - k)$result),
  any_effect_large_sample = list("6" = large_sample(6), "2" = large_sample(2)),
  risks = risks(TRUE),
  risks_at_work = risks(trial$place == "work")
)
jsonlite::write_json(answers, "pooling.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
