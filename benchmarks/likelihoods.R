# The better of R's two exact fits for each case on standard input.
cases <- jsonlite::fromJSON(file("stdin"), simplifyDataFrame = FALSE)
best_fit <- function(case) {
  best <- list(failed = TRUE)
  for (method in c("CSS-ML", "ML")) {
    fit <- try(suppressWarnings(arima(
      case$y, case$order, list(order = case$seasonal, period = case$period),
      include.mean = case$mean, method = method
    )), silent = TRUE)
    if (!inherits(fit, "try-error") && is.finite(fit$loglik) && fit$loglik > max(best$loglik, -Inf))
      best <- list(loglik = fit$loglik, sigma2 = fit$sigma2, coef = as.list(unname(fit$coef)))
  }
  best
}
cat(jsonlite::toJSON(lapply(cases, best_fit), digits = 15, auto_unbox = TRUE))
