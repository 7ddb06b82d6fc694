"""Tables of cells read as records: which column or row holds what."""
