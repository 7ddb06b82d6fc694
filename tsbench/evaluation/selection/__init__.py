"""A part of a run: some of its steps, dates, series or models."""
