"""Calling one model, and turning what it gives into tables."""
