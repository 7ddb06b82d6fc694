"""Models of a changing variance."""
