"""Parquet schemas, content keys and the manifest: the only code that touches a run's folder."""
