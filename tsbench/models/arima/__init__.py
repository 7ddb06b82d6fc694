"""Seasonal ARIMA, of given or chosen orders."""
