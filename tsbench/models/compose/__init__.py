"""Models made of other models' forecasts."""
