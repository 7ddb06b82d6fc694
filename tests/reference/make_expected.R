# Computes expected.json from series.json: Rscript tests/reference/make_expected.R OUTPUT

suppressPackageStartupMessages({
  library(forecast)
  library(urca)
  library(fGarch)
  library(jsonlite)
})

script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
stored <- fromJSON(file.path(dirname(script), "series.json"))
series <- function(name) ts(stored[[name]]$values, frequency = stored[[name]]$period)
plain <- function(values) as.vector(unname(values))

# A large kappa makes the start of a differenced series all but exactly diffuse.
arima_case <- function(name, order, seasonal = c(0, 0, 0), log = FALSE, method = "ML",
                       trend = FALSE) {
  y <- if (log) base::log(series(name)) else series(name)
  n <- length(y)
  past <- if (trend) cbind(trend = seq_len(n))
  future <- if (trend) cbind(trend = n + 1:12)
  fit <- arima(y, order, seasonal, xreg = past, method = method, kappa = 1e9,
               optim.control = list(reltol = 1e-12))
  ahead <- predict(fit, 12, newxreg = future)
  list(series = name, log = log, order = order, seasonal_order = seasonal, method = method,
       regressor = if (trend) "1, 2, ..., n", coef = as.list(coef(fit)),
       std_error = plain(sqrt(diag(fit$var.coef))), sigma2 = fit$sigma2,
       loglik = if (method == "ML") fit$loglik,
       forecast = plain(ahead$pred), forecast_se = plain(ahead$se))
}

dickey_fuller_cases <- function(name, lags) {
  lapply(c("trend", "drift", "none"), function(type) {
    test <- ur.df(series(name), type, lags)
    named <- function(values) setNames(as.list(values), colnames(test@teststat))
    list(series = name, deterministic = type, lags = lags,
         statistics = named(test@teststat[1, ]), critical_5_percent = named(test@cval[, "5pct"]))
  })
}

differences_case <- function(name) {
  y <- series(name)
  seasonal_d <- if (frequency(y) > 1) nsdiffs(y) else 0
  list(series = name, d_by_kpss = ndiffs(y), seasonal_d_by_stl_strength = seasonal_d,
       guerrero_lambda = BoxCox.lambda(y))
}

holt_winters_case <- function(seasonal) {
  y <- series("air_passengers")
  start <- if (seasonal == "additive") y[1:12] - 126 else y[1:12] / 126
  fit <- HoltWinters(y, 0.3, 0.05, 0.6, seasonal, l.start = 126, b.start = 1, s.start = start)
  list(series = "air_passengers", seasonal = seasonal, alpha = 0.3, beta = 0.05, gamma = 0.6,
       start = "at t=12: level 126, trend 1, seasonals the first 12 values minus (or over) 126",
       sse = fit$SSE, forecast = plain(predict(fit, 14)))
}

ets_case <- function(name) {
  fit <- ets(series(name))
  list(series = name, chosen = fit$method, n = length(series(name)),
       loglik_without_constants = fit$loglik, forecast = plain(forecast(fit, 12, PI = FALSE)$mean))
}

garch_case <- function() {
  fit <- garchFit(~ garch(1, 1), plain(series("dem_gbp_returns")), trace = FALSE)
  list(series = "dem_gbp_returns",
       model = "constant mean, GARCH(1,1), normal; recursion started at the mean squared residual",
       coef = as.list(coef(fit)), loglik = plain(-fit@fit$llh),
       forecast_sd = predict(fit, 5)$standardDeviation)
}

ljung_box_case <- function() {
  fit <- arima(series("lh"), c(1, 0, 1), method = "ML")
  test <- Box.test(residuals(fit), 10, "Ljung-Box", fitdf = 2)
  list(residuals = "lh, ARMA(1,1) by ML", lags = 10, fitted_df = 2,
       statistic = plain(test$statistic), p = test$p.value)
}

diebold_mariano_case <- function(horizon) {
  y <- plain(series("nile"))
  t <- 3:100
  test <- dm.test(y[t] - y[t - 1], y[t] - (y[t - 1] + y[t - 2]) / 2, h = horizon, power = 2)
  list(errors = "nile, t=3..100: y[t]-y[t-1] against y[t]-(y[t-1]+y[t-2])/2", loss = "squared",
       horizon = horizon, statistic = plain(test$statistic), p_two_sided = plain(test$p.value))
}

versions <- sapply(c("forecast", "urca", "fGarch"), function(name) paste(name, packageVersion(name)))
airline <- c(0, 1, 1)
expected <- list(
  made_with = paste(c(R.version.string, versions), collapse = " ; "),
  arima = list(
    arima_case("air_passengers", airline, airline, log = TRUE),
    arima_case("air_passengers", c(2, 1, 1), c(1, 1, 1), log = TRUE),
    arima_case("us_accidental_deaths", airline, airline),
    arima_case("us_accidental_deaths", airline, airline, method = "CSS"),
    arima_case("lake_huron", c(2, 0, 0), trend = TRUE),
    arima_case("www_usage", c(3, 1, 0)),
    arima_case("www_usage", c(1, 1, 1)),
    arima_case("lh", c(1, 0, 1)),
    arima_case("lh", c(3, 0, 0), method = "CSS"),
    arima_case("presidents", c(1, 0, 0)),
    arima_case("presidents", c(2, 0, 1), c(1, 0, 0)),
    arima_case("nile", c(0, 1, 1)),
    arima_case("uk_gas", airline, airline, log = TRUE)
  ),
  augmented_dickey_fuller = c(
    dickey_fuller_cases("uk_consumption_log", 3),
    dickey_fuller_cases("www_usage", 3),
    dickey_fuller_cases("lake_huron", 1),
    dickey_fuller_cases("nile", 1)
  ),
  differences_and_lambda = lapply(
    c("air_passengers", "us_accidental_deaths", "lake_huron", "www_usage", "lh", "nile", "uk_gas",
      "uk_consumption_log"),
    differences_case
  ),
  holt_winters = lapply(c("additive", "multiplicative"), holt_winters_case),
  ets = lapply(c("air_passengers", "us_accidental_deaths", "www_usage", "nile", "uk_gas"), ets_case),
  garch = garch_case(),
  ljung_box = ljung_box_case(),
  diebold_mariano = lapply(c(1, 4), diebold_mariano_case)
)
write_json(expected, commandArgs(trailingOnly = TRUE)[1], auto_unbox = TRUE, digits = I(8),
           null = "null", pretty = TRUE)
