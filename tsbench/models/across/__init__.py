"""Models trained across series."""
