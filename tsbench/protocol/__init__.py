"""What a model, a fitted model, a transform and a scheme must provide."""
