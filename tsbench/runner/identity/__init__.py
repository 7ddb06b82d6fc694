"""What a model's results depend on, besides the data."""
