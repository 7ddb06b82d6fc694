"""Where tasks run: the only code that imports distributed."""
