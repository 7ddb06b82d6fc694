"""Telling the user's own modules, which must travel to the workers, from installed ones."""

import ast
import contextlib
import functools
import importlib.abc
import importlib.util
import io
import marshal
import os
import site
import sys
import sysconfig
import threading
import traceback
import types
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import cloudpickle

OURS = __name__.partition(".")[0]
CACHED = type(functools.cache(len))
LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_PACKAGE = f"{Path(__file__).parents[2]}{os.sep}"
_REGISTERING = threading.Lock()


@functools.cache
def _installed_roots() -> tuple[str, ...]:
    paths = [
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
        *site.getsitepackages(),
    ]
    roots = {root for path in paths for root in (path, Path(path).resolve())}
    return tuple(os.path.normcase(f"{root}{os.sep}") for root in roots)


def is_installed_path(path: str) -> bool:
    """Return whether a file belongs to Python or to an installed library."""
    path = os.path.normcase(path)
    folders = path.split(os.sep)
    is_in_library = "site-packages" in folders or "dist-packages" in folders
    return is_in_library or path.startswith(_installed_roots())


def is_users_file(path: str) -> bool:
    """Return whether a file belongs neither to Python, nor to a library, nor to tsbench."""
    return not (is_installed_path(path) or path.startswith((_PACKAGE, "<frozen")))


def users_line(error: BaseException | None) -> str | None:
    """Return the last line of the user's code that an error passed through, as "file, line 3"."""
    if error is None:
        return None
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        file = frame.f_code.co_filename
        if not file.startswith("<") and is_local(frame.f_globals.get("__name__")):
            return f"{PureWindowsPath(file).name}, line {line}"  # which splits at either slash
    return users_line(error.__cause__)


def is_local(module_name: str | None) -> bool:
    """Return whether a module is the user's own, and so can change without any version changing."""
    top = (module_name or "__main__").partition(".")[0]
    if top == OURS or top in sys.builtin_module_names:
        return False
    if top == "__main__":
        return True
    place = location(top)
    if place is None:
        return top not in sys.stdlib_module_names
    return not is_installed_path(place)


def location(top: str) -> str | None:
    """Return the file or folder of a top-level module, without importing it."""
    if top in sys.modules:
        namespace = getattr(sys.modules[top], "__dict__", {})
        return namespace.get("__file__") or next(iter(namespace.get("__path__", ())), None)
    with contextlib.suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(top):
            return (
                spec.origin
                if spec.has_location
                else next(iter(spec.submodule_search_locations or ()), None)
            )
    return None


def collect_sources(module_name: str, sources: dict[str, bytes], libraries: set[str]) -> None:
    """Add a local module's files to `sources`, and follow its imports. Others go to `libraries`."""
    top = module_name.partition(".")[0]
    place = location(top) if top and is_local(top) else None
    if place is None:
        libraries.update([module_name] if top else [])
        return
    root = Path(place).parent if place.endswith("__init__.py") else Path(place)
    for path in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
        name = path.relative_to(root.parent).as_posix()
        if name in sources:
            continue
        sources[name] = path.read_bytes()
        with contextlib.suppress(SyntaxError, ValueError):
            for node in ast.walk(ast.parse(sources[name])):
                if isinstance(node, ast.Import):
                    for alias in node.names:
                        collect_sources(alias.name, sources, libraries)
                elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                    collect_sources(node.module, sources, libraries)


class _Pickler(cloudpickle.Pickler):
    """Also pickles locks, cached functions and local modules, which cloudpickle does not."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is types.CodeType:  # cloudpickle drops its file's name, which failures give
            return marshal.loads, (marshal.dumps(value),)
        if type(value) in LOCKS:
            return _new_lock, (type(value).__name__,)
        if type(value) is CACHED and is_local(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, types.ModuleType) and is_local(value.__name__):
            # With its contents as state, a package and its modules may refer to each other.
            unsent = ("__builtins__", "__loader__", "__spec__")
            state = {name: each for name, each in vars(value).items() if name not in unsent}
            return types.ModuleType, (value.__name__,), state, None, None, _fill_module
        return super().reducer_override(value)


def _new_lock(name: str) -> Any:
    return next(make() for kind, make in LOCKS.items() if kind.__name__ == name)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _fill_module(module: types.ModuleType, state: dict[str, Any]) -> None:
    vars(module).update(state)


def pickle_by_value(value: Any) -> bytes:
    """Pickle a value with the code of local modules inside, since a worker may lack them."""
    with _REGISTERING:
        already = cloudpickle.list_registry_pickle_by_value()
        added = [
            module
            for name, module in list(sys.modules.items())
            if "." not in name
            and name not in already
            and location(name)
            and is_local(name)
            and isinstance(module, types.ModuleType)
            and module.__name__ == name
        ]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(file := io.BytesIO()).dump(value)
            return file.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def install_sources(sources: Mapping[str, bytes]) -> None:
    """Make the modules from `collect_sources` importable here, from memory."""
    if sources:
        sys.meta_path.insert(0, _SourceImporter(sources))


class _SourceImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, sources: Mapping[str, bytes]) -> None:
        self._sources = sources

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> Any:
        stem = fullname.replace(".", "/")
        is_package = any(name.startswith(f"{stem}/") for name in self._sources)
        if not is_package and f"{stem}.py" not in self._sources:
            return None
        origin = f"{stem}/__init__.py" if is_package else f"{stem}.py"
        return importlib.util.spec_from_loader(fullname, self, origin=origin, is_package=is_package)

    def exec_module(self, module: Any) -> None:
        module.__file__ = origin = module.__spec__.origin
        exec(compile(self._sources.get(origin, b""), origin, "exec"), vars(module))
