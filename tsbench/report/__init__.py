"""HTML pages: `page` and `charts` give every page its look, and `run_report` is a run's."""
