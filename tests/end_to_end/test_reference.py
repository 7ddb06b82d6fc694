"""Every public name is described, and docs/reference.md says what the docstrings say."""

import re
import runpy

from support import PUBLIC_MODULES, ROOT

from tsbench import models

MAKER = runpy.run_path(str(ROOT / "docs/make_reference.py"))
ENTRIES = [
    each
    for module in PUBLIC_MODULES
    for entry in MAKER["entries_of"](module)
    for each in (entry, *entry.members)
]


def test_the_reference_covers_the_public_modules():
    assert sorted(MAKER["MODULES"]) == sorted(PUBLIC_MODULES)
    assert {"SARIMA", "Model.fit", "Run.leaderboard", "identify"} <= {x.name for x in ENTRIES}


def test_every_public_class_function_and_method_has_a_docstring():
    assert [entry.name for entry in ENTRIES if not entry.text] == []


def test_every_parameter_is_named_in_its_docstring():
    undescribed = [
        f"{entry.name}: {name}"
        for entry in ENTRIES
        for name in entry.parameters
        if not re.search(rf"`\**{name}\b", entry.text)
    ]
    assert undescribed == []


def test_a_parameter_said_to_be_as_in_another_docstring_is_a_parameter_there():
    """Such a sentence is all the description that its parameters have."""
    parameters = {entry.name.rpartition(".")[2]: entry.parameters for entry in ENTRIES}
    parameters |= {entry.name: entry.parameters for entry in ENTRIES}
    referred = [
        (entry.name, name, other)
        for entry in ENTRIES
        for subject, other in re.findall(r"([^.;]*) (?:is|are) as in `([\w.]+)`", entry.text)
        for name in re.findall(r"`(\w+)`", subject)
        if name in entry.parameters
    ]
    assert ("forecast", "workers", "run") in referred
    assert [each for each in referred if each[1] not in parameters.get(each[2], ())] == []


def test_a_docstring_shows_no_keyword_that_its_signature_lacks():
    shown = [
        (entry, name)
        for entry in ENTRIES
        for name in re.findall(r"`([a-z_]\w*)=", entry.text)
        if entry.signature
    ]
    assert shown
    assert [(entry.name, name) for entry, name in shown if name not in entry.parameters] == []


def test_the_reference_is_current():
    is_current = (ROOT / "docs/reference.md").read_text("utf-8") == MAKER["page"]()
    assert is_current, "a docstring or a signature has changed; run `make reference`"


def test_the_table_of_families_names_every_model():
    table = (ROOT / "docs/models.md").read_text("utf-8").partition("| Family |")[2].split("\n\n")[0]
    names = [name for name in models.__all__ if issubclass(getattr(models, name), models.Model)]
    assert [name for name in names if f"`{name}`" not in table] == []
