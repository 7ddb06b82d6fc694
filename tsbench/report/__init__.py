"""HTML pages: a run's report and an identification's, built from the pieces in `page`."""
