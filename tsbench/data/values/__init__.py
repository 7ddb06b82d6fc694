"""Cells read as numbers and times, however they are spelled."""
