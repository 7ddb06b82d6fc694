"""File formats and frames, read as tables of cells."""
