"""Telling the user's own modules, which must travel to the workers, from installed ones."""

import ast
import contextlib
import functools
import importlib.abc
import importlib.metadata
import importlib.util
import re
import site
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle

_OURS = __name__.partition(".")[0]


@functools.cache
def installed_roots() -> tuple[str, ...]:
    paths = [
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
        *site.getsitepackages(),
    ]
    return tuple(f"{root}/" for path in paths for root in {path, str(Path(path).resolve())})


def is_installed_path(path: str) -> bool:
    return (
        path.startswith(installed_roots()) or "/site-packages/" in path or "/dist-packages/" in path
    )


def is_local(module_name: str | None) -> bool:
    """Whether this module can change without any version changing."""
    top = (module_name or "__main__").partition(".")[0]
    if top == _OURS or top in sys.builtin_module_names:
        return False
    if top == "__main__":
        return True
    place = _location(top)
    if place is None:
        return top not in sys.stdlib_module_names
    return not is_installed_path(place)


def _location(top: str) -> str | None:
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
    """Add a module that code imports as it runs, and all that it imports in turn."""
    top = module_name.partition(".")[0]
    place = _location(top) if top and is_local(top) else None
    if place is None:
        libraries.update([top] if top else [])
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


def pickle_by_value(value: Any) -> bytes:
    """With the code of local modules inside, since no worker can be assumed to have them."""
    already = cloudpickle.list_registry_pickle_by_value()
    added = [
        module
        for name, module in list(sys.modules.items())
        if "." not in name
        and name not in already
        and _location(name)
        and is_local(name)
        and module.__name__ == name
    ]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


@functools.cache
def _distributions() -> Any:
    return importlib.metadata.packages_distributions()


@functools.cache
def library_version(module_name: str) -> str:
    """The version of an installed module's distribution, without importing it."""
    top = module_name.partition(".")[0]
    if top in sys.stdlib_module_names or top == _OURS:
        return ""
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        return importlib.metadata.version(top)
    names = sorted(set(_distributions().get(top, ())))
    if names:
        return ",".join(map(importlib.metadata.version, names))
    place = _location(top)  # no distribution owns it, so the file's age stands in
    return f"modified {Path(place).stat().st_mtime}" if place else "absent"


@functools.cache
def library_versions(module_name: str) -> tuple[tuple[str, str], ...]:
    """A library's version and those of what it requires, which can change its results as well."""
    top = module_name.partition(".")[0]
    versions = {top: library_version(top)}
    if versions[top]:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            for requirement in importlib.metadata.requires(top) or ():
                name = re.split(r"[^\w.-]", requirement, maxsplit=1)[0]
                with contextlib.suppress(importlib.metadata.PackageNotFoundError):
                    if "extra" not in requirement:
                        versions[name] = importlib.metadata.version(name)
    return tuple(sorted(versions.items()))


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
