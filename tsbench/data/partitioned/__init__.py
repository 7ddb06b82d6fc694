"""Data too large for the client, read on the workers."""
