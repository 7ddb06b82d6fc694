"""What there is to fit, and how it is divided into tasks."""
