"""The data behind the series explorer, packed to fit a budget. templates/series.js reads it."""
