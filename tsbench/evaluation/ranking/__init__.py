"""From each series' losses to a ranking of the models."""
