"""What a reader must know before acting on the verdict."""

from __future__ import annotations

from collections.abc import Iterator

from markupsafe import Markup

from tsbench.evaluation.leaderboard import FAILURE_LIMIT
from tsbench.evaluation.metrics import main_level, parts_of
from tsbench.evaluation.samples import FEWEST_UNITS
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View

_COVERAGE_MARGIN = 5  # points below nominal
_FAILING_SHARE = 0.15  # three times what chance gives


def cautions(view: View) -> list[str]:
    checks = (
        _failures,
        _little_evidence,
        _coverage,
        _autocorrelation,
        _omitted_uncertainty,
        _left_out,
    )
    return [text for check in checks for text in check(view)]


def _winners(view: View) -> dict[str, list[str]]:
    """Each best model, and the schemes that it wins."""
    found: dict[str, list[str]] = {}
    for scheme in view.schemes:
        if best := view.best(scheme):
            found.setdefault(best, []).append(scheme)
    return found


def _in(view: View, scheme: str) -> str:
    return f" in {scheme}" if len(view.standings) > 1 else ""


def _failures(view: View) -> Iterator[str]:
    board = view.evaluation.leaderboard
    failed = board.groupby("model", sort=False)["failed"].sum()
    if not failed.any():
        return
    yield html(
        "<b>{} of {} failed</b>: {}. Each is charged the worst loss of any model on its fold.",
        formats.whole(failed.sum()),
        formats.count(failed.sum() + board["folds"].sum(), "fit"),
        page.listing(f"{n:,} for {model}" for model, n in failed[failed > 0].items()),
    )
    for scheme in view.schemes:
        if models := view.unreliable(scheme):
            yield html(
                "{} failed more than {} of the folds{}, and so cannot be named best.",
                page.listing(models),
                f"{FAILURE_LIMIT:.0%}",
                _in(view, scheme),
            )
    if failed[view.baseline] and board.loc[board["model"] == view.baseline, "folds"].any():
        yield "The baseline's own failures make every gain over it look larger."


def _little_evidence(view: View) -> Iterator[str]:
    thin: dict[tuple[int, int], list[str]] = {}
    for scheme, comparison in view.evaluation.comparisons.items():
        sample = comparison.sample
        if comparison.testable and sample.n < FEWEST_UNITS * sample.overlap:
            thin.setdefault((sample.n, round(sample.n / sample.overlap)), []).append(scheme)
    for (origins, separate), schemes in thin.items():
        yield html(
            "<b>The evidence is thin.</b> The {} origins{} overlap, and amount to about {} "
            "separate trials, so even a large gain may not be significant.",
            f"{origins:,}",
            html(" of {}", page.listing(schemes)) if len(view.standings) > 1 else "",
            separate,
        )


def _coverage(view: View) -> Iterator[str]:
    if not view.experiment.levels:
        return
    level = main_level(view.experiment.levels)
    for model, schemes in _winners(view).items():
        covered = {it: view.board(it).loc[model, f"coverage_{level:g}"] for it in schemes}
        short = [
            f"{formats.percent(share)} of the actuals{_in(view, scheme)}"
            for scheme, share in covered.items()
            if share < level - _COVERAGE_MARGIN
        ]
        if short:
            yield html(
                "<b>Intervals cover too little.</b> The {}% intervals of {} held {}.",
                f"{level:g}",
                model,
                page.listing(short),
            )


def _autocorrelation(view: View) -> Iterator[str]:
    for model, schemes in _winners(view).items():
        places = []
        for scheme in schemes:
            passed, tested = view.residual_tests.get((scheme, model, "ljung-box"), (0, 0))
            if tested - passed > _FAILING_SHARE * tested:
                share = f" on {tested - passed:,} of {tested:,} series" * view.many_series
                places.append(share + _in(view, scheme))
        if places:
            yield html(
                "<b>Residuals are correlated.</b> {} fails the Ljung-Box test{}, so a better "
                "model may exist.",
                model,
                Markup(" and").join(places),
            )


def _omitted_uncertainty(view: View) -> Iterator[str]:
    for message in view.messages:
        text = message.example[1]
        if message.status == "ok" and text.startswith("the intervals omit"):
            yield html("For {}, {}.", page.listing(sorted(message.models)), text)


def _left_out(view: View) -> Iterator[str]:
    for scheme, standing in view.standings.items():
        if skipped := int(standing.count("skipped").max()):
            folds = formats.count(skipped, "fold")
            yield f"{folds} had to be skipped{_in(view, scheme)}, for every model alike."
        undefined = max(standing.undefined(part) for part in parts_of(view.metric))
        if 0 < undefined < standing.n_series:
            yield (
                f"{view.metric_label} is undefined on {formats.count(undefined, 'series')}"
                f"{_in(view, scheme)}, which the ranking leaves out."
            )
