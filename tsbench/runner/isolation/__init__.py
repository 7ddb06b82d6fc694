"""Running users' code in a child process."""
