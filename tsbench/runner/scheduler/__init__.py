"""Deciding, on the client, which tasks to send next."""
