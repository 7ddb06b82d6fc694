"""What is done to a window before a model sees it, and undone in its forecasts."""
