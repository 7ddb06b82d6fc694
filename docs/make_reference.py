"""Write reference.md, beside this file, from the public names' docstrings: `make reference`."""

import dataclasses
import functools
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tsbench.models import Model
from tsbench.models.baselines import Baseline
from tsbench.models.panel_model import PanelModel

MODULES = (
    "tsbench",
    "tsbench.models",
    "tsbench.transforms",
    "tsbench.analysis",
    "tsbench.datasets",
)
# How the runner drives these kinds of model. It may change in any release.
PRIVATE = {
    Model: {"forecast_many", "is_external"},
    PanelModel: {"needs", "summarise", "train", "predict", "member_levels", "with_members"},
    Baseline: {"lags", "residuals", "spec"},
}

INTRODUCTION = """# Reference

The public names, from their docstrings; `help(name)` adds an example. A method is listed once,
under the base class that describes it. `make reference` writes this page.
"""


class Entry(NamedTuple):
    name: str
    signature: str  # empty for a property
    parameters: list[str]
    text: str
    members: list["Entry"]


def entries_of(module_name: str) -> list[Entry]:
    """Describe a module's public classes and functions, in alphabetical order."""
    module = importlib.import_module(module_name)
    named = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return [_entry(name, value) for name, value in named.items() if callable(value)]


@functools.cache
def _public_classes() -> frozenset[type]:
    modules = map(importlib.import_module, MODULES)
    values = (getattr(module, name) for module in modules for name in module.__all__)
    return frozenset(filter(inspect.isclass, values))


def _entry(name: str, value: Any) -> Entry:
    # Not inspect.getdoc, by which a class would inherit its base's description.
    text = _prose(value.__doc__ or "")
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    if not callable(value) or is_error:
        return Entry(name, "", [], text, [])
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(value).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    signature = str(inspect.Signature(parameters)).replace("<factory>", "...")
    members = list(_members(name, value)) if inspect.isclass(value) else []
    return Entry(name, signature, [each.name for each in parameters], text, members)


def _members(class_name: str, cls: type) -> Iterator[Entry]:
    """Yield the methods and properties that no public base class has."""
    left_out = {name for base, names in PRIVATE.items() if issubclass(cls, base) for name in names}
    for base in _public_classes().intersection(cls.__mro__[1:]):
        left_out |= set(dir(base))
    if dataclasses.is_dataclass(cls):
        left_out |= {each.name for each in dataclasses.fields(cls)}
    for owner in (each for each in cls.__mro__ if each.__module__.startswith("tsbench")):
        for name, raw in vars(owner).items():
            is_property = isinstance(raw, property | functools.cached_property)
            is_method = inspect.isfunction(raw) or isinstance(raw, classmethod | staticmethod)
            if (is_property or is_method) and name[0] != "_" and name not in left_out:
                left_out.add(name)
                yield _entry(f"{class_name}.{name}", getattr(cls, name))


def _prose(docstring: str) -> str:
    """Drop the examples, and put each paragraph and each item of a list on one line."""
    paragraphs = inspect.cleandoc(docstring).split("\n\n")
    return "\n\n".join(re.sub(r"\n(?!- ) *", " ", each) for each in paragraphs if ">>>" not in each)


def _markdown(text: str) -> str:
    """Escape, outside code, what Markdown would take for markup."""
    return re.sub(r"`[^`]*`|[*<]", lambda found: "\\" * (len(found[0]) == 1) + found[0], text)


def page() -> str:
    """Return the text of reference.md."""
    blocks = [INTRODUCTION.strip()]
    for module in MODULES:
        entries = entries_of(module)
        blocks += [f"## {module}"]
        for entry in entries:
            blocks += [f"### {entry.name}"]
            blocks += [f"`{entry.name}{entry.signature}`"] * bool(entry.signature)
            blocks += [_markdown(entry.text)]
            items = [
                f"- `{each.name.partition('.')[2]}{each.signature}`: "
                + _markdown(" ".join(each.text.split()))
                for each in entry.members
            ]
            blocks += ["\n".join(items)] * bool(items)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), "utf-8", newline="\n")
