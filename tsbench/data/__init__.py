"""Files and frames become validated series on a calendar."""
