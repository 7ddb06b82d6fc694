"""The recommended forecaster, and the members that it chooses from."""
