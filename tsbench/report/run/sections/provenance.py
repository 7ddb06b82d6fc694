"""What was run, on which data, with what."""

from __future__ import annotations

from collections.abc import Iterator

from markupsafe import Markup

from tsbench.report.page import pieces as page
from tsbench.report.run.view import View
from tsbench.wording import formats


def build(view: View) -> Iterator[Markup]:
    manifest, experiment, data = view.manifest, view.experiment, view.manifest.data
    started = str(manifest.timings.get("started", ""))
    seconds = manifest.timings.get("seconds")
    yield page.facts(
        {
            "Data fingerprint": data.fingerprint and page.code(data.fingerprint),
            "Run": page.code(manifest.run_id),
            "Started": started and f"{started[:16].replace('T', ' ')} UTC",
            "Took": "" if seconds is None else formats.duration(seconds),
            "Computed on": manifest.cluster,
            "Fits": ", ".join(f"{n:,} {status}" for status, n in manifest.counts.items() if n),
            "Time limit": "" if experiment.timeout is None else f"{experiment.timeout:g} s a fit",
            "Seed": str(experiment.seed),
            "Versions": ", ".join(f"{name} {it}" for name, it in manifest.versions.items()),
        }
    )
    schemes = page.texts("Scheme", (entry.name for entry in experiment.schemes), "name")
    for names, entries in (
        (view.model_column(view.models), experiment.models),
        (schemes, experiment.schemes),
    ):
        definitions = (page.code(entry.description) for entry in entries)
        yield page.table([names, page.texts("Definition", definitions, "definition")])
