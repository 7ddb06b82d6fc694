"""Making a hierarchy's forecasts add up."""
