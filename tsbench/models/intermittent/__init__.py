"""Models of demand that is zero in many periods."""
