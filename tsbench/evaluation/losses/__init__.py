"""From forecasts to losses: metrics, scales, the failure penalty and users' own losses."""
