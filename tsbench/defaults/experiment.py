"""The default experiment, and the text of a file that defines it."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping
from typing import Any

from tsbench.data.reading import read
from tsbench.defaults.plan import Plan, keywords
from tsbench.defaults.shape import Choices, Shape
from tsbench.experiment import Experiment

_TEXT = """\
from tsbench import {schemes_imported}, read
from tsbench.models import {models_imported}

data = read({source})

{comment}experiment = Experiment(
    data=data,
    models={{
{models}
    }},
    schemes={{
{schemes}
    }},
{settings}
)
"""


def default_experiment(
    source: str,
    options: Mapping[str, Any],
    say: Callable[[str], None] = lambda note: None,
    **choices: Any,
) -> tuple[Experiment, str]:
    """Return an experiment that suits a data file, and the text of a file that defines it.

    `options` are those of `read`, and `choices` the fields of `Choices`. `say` is told what was
    chosen.
    """
    chosen = Choices(**choices)
    options = _with_static(options, chosen)
    data = read(source, **options)
    plan = Plan(Shape(data, chosen))
    split = "80/20 and " if "80/20" in plan.schemes else ""
    say(f"Backtest: {split}{plan.schemes['rolling']}; --horizon changes it.")
    savings = f"To keep the run short, {'; '.join(plan.savings)}." if plan.savings else ""
    if savings:
        say(f"{savings} --write-experiment gives a file in which to change that.")

    names = ("metric", "quantiles", "weights", "hierarchy", "actuals", "cumulative")
    settings = {name: choices[name] for name in names if choices.get(name) is not None}
    settings |= {"period": chosen.period, "name": data.name}
    arguments = f"{source!r}, {keywords(options)}".removesuffix(", ")
    text = _TEXT.format(
        schemes_imported=f"Experiment, {_classes(plan.schemes)}",
        models_imported=_classes(plan.models),
        source=arguments,
        comment="".join(f"# {line}\n" for line in textwrap.wrap(savings, 98)),
        models=_entries(plan.models),
        schemes=_entries(plan.schemes),
        settings="\n".join(f"    {name}={value!r}," for name, value in settings.items()),
    )
    # Running the text, less the second reading, keeps the file and the experiment the same.
    namespace: dict[str, Any] = {"data": data}
    exec(text.replace(f"data = read({arguments})\n", "", 1), namespace)
    return namespace["experiment"], text


def _entries(calls: Mapping[str, str]) -> str:
    return "\n".join(f'        "{name}": {call},' for name, call in calls.items())


def _classes(calls: Mapping[str, str]) -> str:
    words = {word for call in calls.values() for word in call.split("(") if word.isidentifier()}
    return ", ".join(sorted(words))


def _with_static(options: Mapping[str, Any], chosen: Choices) -> Mapping[str, Any]:
    """Make the columns of the hierarchy and the weights static, unless they have a role."""
    named = [name for level in chosen.hierarchy or () for name in level]
    named += [chosen.weights] if chosen.weights not in (None, "volume") else []
    static = [*options.get("static", ()), *(n for n in named if n not in options.get("id", ()))]
    return {**options, "static": list(dict.fromkeys(static))} if static else options
