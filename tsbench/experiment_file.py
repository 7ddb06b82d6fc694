"""Running a Python file to get the experiment that it defines."""

from __future__ import annotations

import os
import sys
import traceback
import types
from pathlib import Path

from tsbench.errors import InputError
from tsbench.experiment import Experiment, changed
from tsbench.runner.identity.local_code import is_installed_path

_MODULE = "__tsbench_experiment__"
_PACKAGE = str(Path(__file__).parent)


def load_experiment(path: str | os.PathLike[str]) -> Experiment:
    """Run the file, with its folder importable. The name defaults to the file's stem."""
    file = Path(path).absolute()
    try:
        source = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = str(file)
    sys.path.insert(0, str(file.parent))  # and it stays, for what a model imports as it runs
    try:
        exec(compile(source, str(file), "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    except Exception as error:
        raise InputError(_in_users_terms(error, file)) from error
    experiment = getattr(module, "experiment", None)
    if not isinstance(experiment, Experiment):
        raise InputError(f"{path} must define `experiment = Experiment(...)`")
    return changed(experiment, name=experiment.name or file.stem)


def _in_users_terms(error: Exception, file: Path) -> str:
    """The error, at the last line of the user's own that it passed through."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename == str(file)
        or not (is_installed_path(frame.filename) or frame.filename.startswith((_PACKAGE, "<")))
    ]
    place = f"{os.path.relpath(frames[-1].filename)}, line {frames[-1].lineno}" if frames else file
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{place}: {kind}{error}"
