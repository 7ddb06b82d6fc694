"""Arrays, scales and decisions: what every layer uses."""
