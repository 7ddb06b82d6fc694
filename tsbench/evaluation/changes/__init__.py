"""What changed from one run to another, and the record of it that a run keeps."""
