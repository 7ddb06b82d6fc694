"""What the report says, on runs whose outcome is known."""

import html
import re
import subprocess
import sys

import numpy as np
import pytest
from stored_runs import off_by, store
from support import tsbench_command

from tsbench import InputError

pytestmark = pytest.mark.filterwarnings("error")
ONE = {"x": np.random.default_rng(0).normal(50, 4, 150)}
MANY = {f"s{i:02d}": np.random.default_rng(i).normal(50, 4, 20) for i in range(30)}


def noisy(scale, seed, sigma=None, **options):
    rng = np.random.default_rng(seed)
    return off_by(lambda *_: rng.normal(0, scale), sigma or scale, **options)


def plain(markup):
    return html.unescape(re.sub("<.*?>", "", markup, flags=re.DOTALL))


def sections(path):
    found = re.findall(r'<section id="(.*?)">(.*?)</section>', path.read_text("utf-8"), re.DOTALL)
    return {name: plain(body) for name, body in found}


def report(path, series, models, **options):
    return sections(store(path / "run", series, models, **options).report(path / "report.html"))


def test_a_clear_winner_is_named_with_its_gain_and_interval(tmp_path):
    run = store(tmp_path / "run", ONE, {"base": noisy(4, 1), "good": noisy(1, 2)}, windows=120)
    found, row = sections(run.report(tmp_path / "r.html")), run.significance().iloc[0]
    assert "Use good." in found["verdict"]
    assert "Significantly better than every other model" in found["verdict"]
    assert "Would also do" not in found["verdict"]
    assert f"{row.gain:.1f}% lower than that of the baseline, base" in found["verdict"]
    assert f"{row.gain_lo:.1f}% to {row.gain_hi:.1f}%" in found["verdict"]
    assert not {"failures-and-notes", "volatility"} & set(found)


def test_equal_models_are_not_told_apart(tmp_path):
    verdict = report(tmp_path, ONE, {"a": noisy(1, 1), "b": noisy(1, 2)}, windows=40)["verdict"]
    assert "Cannot be told apart from" in verdict
    assert re.search(r"Use [ab]\.", verdict)
    assert "ignificant" not in verdict


def test_a_tie_still_gets_one_recommendation_and_the_other_would_do(tmp_path):
    models = {"base": noisy(5, 0), "a": noisy(1, 1), "b": noisy(1, 2)}
    run = store(tmp_path / "run", ONE, models, windows=40)
    first, second, _ = run.leaderboard()["model"]
    for text in sections(run.report(tmp_path / "r.html"))["verdict"], plain(run._repr_html_()):
        assert f"Use {first}." in text
        assert f"Would also do{second}Beware" in text
        assert "It is significantly better than the baseline." in text


def test_a_far_worse_model_is_no_alternative_though_no_test_rules_it_out(tmp_path):
    spiky = off_by(lambda _, cutoff: 30.0 * (cutoff == 140) + 1)
    verdict = report(tmp_path, ONE, {"spiky": spiky, "steady": off_by(1)}, windows=20)["verdict"]
    assert "Cannot be told apart from spiky" in verdict
    assert "would do" not in verdict.lower().replace("also ", "")


def test_a_hopeless_model_sets_no_axis_and_is_said_to_be_off_the_scale(tmp_path):
    def page(name, **more):
        models = {"base": noisy(2, 1), "good": noisy(1, 2), **more}
        run = store(tmp_path / name, ONE, models, horizon=3, windows=40)
        return run.report(tmp_path / "r.html").read_text()

    def axes(text):
        return re.findall(r"<u style=.*?</u>", text)

    sane, wild = page("sane"), page("wild", wild=noisy(1e6, 3, sigma=1.96e6))
    wins = (
        text.partition('id="wins-and-losses"')[2].partition("</section>")[0]
        for text in (sane, wild)
    )
    assert axes(next(wins)) == axes(next(wins)) != []
    assert "(wild off the scale)" in wild
    assert 'class="before"' in wild


def test_one_fold_supports_no_claim(tmp_path):
    verdict = report(tmp_path, ONE, {"a": off_by(9), "b": off_by(1)}, horizon=30)["verdict"]
    assert "Too few forecasts to judge" in verdict
    assert "95% interval:" not in verdict
    assert "would" not in verdict.lower()


def test_narrow_intervals_of_the_winner_are_a_warning(tmp_path):
    models = {"a": noisy(4, 1), "b": noisy(1, 2, sigma=0.3)}
    assert "Intervals cover too little" in report(tmp_path, ONE, models, windows=60)["verdict"]


def test_failures_are_grouped_and_their_model_is_not_named_best(tmp_path):
    models = {"steady": off_by(3), "flaky": off_by(0.1, fails=lambda _, cutoff: cutoff % 4 == 0)}
    found = report(tmp_path, ONE, models, windows=40)
    assert "Use steady." in found["verdict"]
    assert "10 of 80 fits failed" in found["verdict"]
    assert "flaky failed more than 10% of the forecasts" in found["verdict"]
    assert found["failures-and-notes"].count("did not converge") == 1


@pytest.mark.parametrize(
    ("series", "model", "metric", "reason"),
    [
        (ONE, off_by(1, fails=lambda *_: True), "rmse", "No fit succeeded"),
        ({"x": [1.0]}, off_by(1), "rmse", "Every fold was skipped"),
        (ONE, off_by(1), "qlike", "QLIKE is undefined for every model"),
        (MANY, off_by(1), "owa", "OWA is undefined for every model"),
        (ONE, off_by(1, fails=lambda _, cutoff: cutoff % 2), "rmse", "failed more than 10%"),
    ],
)
def test_without_a_winner_the_report_says_why(tmp_path, series, model, metric, reason):
    verdict = report(tmp_path, series, {"a": model, "b": model}, metric=metric, windows=4)[
        "verdict"
    ]
    assert "No model can be named best" in verdict
    assert reason in verdict


@pytest.mark.parametrize("metric", ["rmse", "mase", "qlike", "pinball"])
@pytest.mark.parametrize(
    "series",
    [
        {"zeros": np.zeros(40)},
        {"tiny": ONE["x"] * 1e-9, "huge": ONE["x"] * 1e12, "short": [1.0]},
        {"gaps": np.where(np.arange(150) % 7 == 2, np.nan, ONE["x"])},
        MANY | {"flat": np.full(20, 42.0)},
    ],
    ids=lambda series: next(iter(series)),
)
def test_awkward_runs_render_without_nan_or_warnings(tmp_path, series, metric):
    models = {"exact": off_by(0, 1.0), "unbounded": off_by(1, np.inf), "bare": off_by(2)}
    found = report(tmp_path, series, models, metric=metric, horizon=2, windows=12)
    assert "leaderboard" in found
    assert not re.search(r"\b(nan|None|inf|NaT)\b", " ".join(found.values()))


def test_a_report_is_built_without_matplotlib_or_numba(tmp_path):
    store(tmp_path / "run", ONE, {"a": off_by(1, 1.0)}, horizon=3)
    code = (
        "import sys, tsbench; tsbench.load('run').report('r.html'); "
        "print({'matplotlib', 'numba'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("set()\n", "")


def test_plot_draws_the_stored_forecasts_and_takes_names_as_text(tmp_path):
    odd = r"$\frac{a$"
    series = {odd: ONE["x"], "other": ONE["x"] + 1}
    run = store(tmp_path, series, {"base": off_by(3), odd: off_by(1, 1.0)}, horizon=4)
    figure = run.plot(odd)
    _, *drawn = (line.get_ydata() for line in figure.axes[0].lines)
    stored = run.forecasts[run.forecasts["unique_id"] == odd].groupby("model")["yhat"]
    assert np.array_equal(drawn, [stored.get_group(odd), stored.get_group("base")])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["actual", odd, "base"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(run.plot("other", models="base").axes[0].lines) == 2
    for wrong in ({"unique_id": "nope"}, {"scheme": "nope"}, {"models": ["nope"]}):
        with pytest.raises(InputError, match="nope"):
            run.plot(**wrong)


def test_a_bad_request_leaves_the_earlier_report_as_it_was(tmp_path):
    run = store(tmp_path / "run", MANY, {"a": off_by(1)})
    target = tmp_path / "report.html"
    target.write_text("earlier")
    with pytest.raises(InputError, match="no series 'nope'"):
        run.report(target, series=["nope"])
    with pytest.raises(InputError, match="is a folder"):
        run.report(tmp_path)
    with pytest.raises(InputError, match="cannot write"):
        run.report(target / "inside.html")
    assert target.read_text() == "earlier"


def test_the_command_adds_a_named_series_and_prints_the_path(tmp_path):
    store(tmp_path / "results/sales/run", MANY, {"a": off_by(1)}, name="sales", batch=8)
    done = tsbench_command("report", "results/sales", "--series", "s17", cwd=tmp_path)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, "reports/sales.html", "")
    assert "s17 (shown on request)" in sections(tmp_path / "reports/sales.html")["series"]
    assert tsbench_command("report", "nowhere", cwd=tmp_path).returncode == 2
