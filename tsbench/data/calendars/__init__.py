"""The grid of times that a panel's series lie on."""
