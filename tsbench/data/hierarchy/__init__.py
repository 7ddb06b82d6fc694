"""The sums of a hierarchy, as further series of the data."""
