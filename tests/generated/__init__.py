"""Seeded experiments, and the properties that each must have. README.md describes the files."""
