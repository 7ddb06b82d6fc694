"""A hash of all that decides a model's behaviour: its values, its code, and what that code uses.

Dask's `tokenize` misses changes to an imported function's body and globals. This walk follows them.
What it cannot read gives no fingerprint, and then nothing is reused.
"""

from __future__ import annotations

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib.util
import os
import pickle
import re
import sys
import types
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tsbench.runner.identity.local_code import CACHED, LOCKS, collect_sources, is_local
from tsbench.runner.isolation.outside_reads import mark_of

_ATOMS = (type(None), bool, int, float, complex, type(Ellipsis), range, slice)
_CLASS_BOOKKEEPING = re.compile(
    r"__(dict|weakref|doc|module|firstlineno|annotat.*|dataclass_.*|slotnames|orig_bases)__"
    r"|__parameters__|_abc_impl"
)
_MODULE_BOOKKEEPING = re.compile(r"__(?!getattr__).*__")
# Code that names these can reach what no walk can see, or reads files without Python's knowledge.
_OPAQUE_NAME = re.compile(
    r"eval|exec|globals|f_globals|__globals__|__import__|import_module|argv"
    r"|run_path|run_module|exec_module|load_module"
    r"|(read|scan|open)_(parquet|table|feather|orc|ipc|hdf|csv|json|dataset)"
    r"|Parquet(File|Dataset)|memory_map|load_model|duckdb|h5py|CDLL"
)


class Fingerprint(NamedTuple):
    digest: str | None
    libraries: set[str]  # installed modules that the model uses
    late_imports: set[str]  # those that it imports only as it runs, by their full names
    sources: dict[str, bytes]  # local modules that it imports only as it runs
    variables: set[str]  # its words, any of which may name an environment variable
    marks: set[Hashable]  # of the user's own code in it, for a `Watch`


def fingerprint(model: Any) -> Fingerprint:
    walk = _Walk()
    walk.add(model)
    walk.add(sorted(walk.sources.items()))
    return Fingerprint(
        None if walk.is_opaque else walk.digest.hexdigest(),
        walk.libraries | {name.partition(".")[0] for name in walk.late_imports},
        walk.late_imports,
        walk.sources,
        walk.words if walk.reads_environment else set(),
        walk.marks,
    )


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


class _Walk:
    def __init__(self, is_ordering: bool = False) -> None:
        self._is_ordering = is_ordering
        self.digest = hashlib.sha256()
        self.libraries: set[str] = set()
        self.late_imports: set[str] = set()
        self.marks: set[Hashable] = set()
        self.sources: dict[str, bytes] = {}
        self.words: set[str] = set()
        self.is_opaque = self.reads_environment = False
        self._seen: dict[int, tuple[int, Any]] = {}  # keeps each object alive, and so its id unique

    def _write(self, tag: str, content: bytes = b"") -> None:
        self.digest.update(f"{tag}:{len(content)}:".encode() + content)

    def _add_all(self, tag: str, values: Iterable[Any]) -> None:
        self._write(tag)
        for value in values:
            self.add(value)
        self._write("end")

    def add(self, value: Any) -> None:
        kind = type(value)
        if kind in _ATOMS:
            self._write(repr(value))
        elif kind is str:
            self._write("str", value.encode(errors="surrogatepass"))
            self.words.update([value] if value.isidentifier() else [])
        elif kind in (bytes, bytearray):
            self._write("bytes", bytes(value))
        elif kind is tuple:
            self._add_all("tuple", value)
        elif kind in (set, frozenset):  # their order changes from one process to the next
            self._add_all("set", () if self._is_ordering else sorted(value, key=_place_in_set))
        elif value is os.environ:
            self.reads_environment = True
        elif id(value) in self._seen:
            self._write(f"seen {self._seen[id(value)][0]}")
        else:
            self._seen[id(value)] = len(self._seen), value
            try:
                self._add_object(value)
            except Exception:  # such as an open connection; the rest must still be found, to travel
                self.is_opaque = True

    def _add_object(self, value: Any) -> None:
        kind = type(value)
        if kind is list:
            self._add_all("list", value)
        elif kind in (dict, types.MappingProxyType):
            self._add_all("dict", value.items())
        elif kind is np.ndarray and not value.dtype.hasobject:
            self._write(f"array {value.dtype} {value.shape}", value.tobytes())
        elif isinstance(value, types.ModuleType):
            self._add_module(value)
        elif isinstance(value, types.CodeType):
            # Not its file or line numbers: moving a function changes nothing.
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames
            self._add_all(
                "code",
                (value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, shape),
            )
        elif isinstance(value, types.FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, staticmethod | classmethod):
            self._add_all(kind.__name__, [value.__func__])
        elif isinstance(value, property):
            self._add_all("property", (value.fget, value.fset))
        elif isinstance(value, functools.cached_property):
            self._add_all("property", [value.func])
        elif isinstance(value, types.MethodType):
            self._add_all("method", (value.__func__, value.__self__))
        elif kind.__name__ in ("member_descriptor", "getset_descriptor", "_tuplegetter"):
            self._write("slot")
        elif kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
            self._add_all("numba", (kind, value.py_func, repr(getattr(value, "targetoptions", ""))))
        elif kind is CACHED:
            value.cache_clear()  # what it has remembered may come from a file
            self._add_all("cached", [value.__wrapped__])
        elif kind in LOCKS or value is sys.stdout or value is sys.stderr:
            self._write("no state")
        else:
            self._add_as_pickled(value)

    def _add_as_pickled(self, value: Any) -> None:
        reducer = copyreg.dispatch_table.get(type(value))
        parts = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(parts, str):
            pickle.dumps(value)  # fails unless the name leads back to it
            self._add_name(pickle.whichmodule(value, parts), parts)  # type: ignore[attr-defined]
        else:
            self._add_all(
                "object", (list(part) if isinstance(part, Iterator) else part for part in parts)
            )

    def _add_name(self, module: str, name: str) -> None:
        self._write(f"{module}.{name}")
        self.reads_environment |= name == "getenv"
        self.is_opaque |= bool(_OPAQUE_NAME.fullmatch(name or module))
        self.is_opaque |= is_local(module)  # compiled by the user, so its code cannot be read
        self.libraries.add(module.partition(".")[0])

    def _add_module(self, module: types.ModuleType) -> None:
        if not is_local(module.__name__):
            self._add_name(module.__name__, "")
            return
        names = sorted(name for name in vars(module) if not _MODULE_BOOKKEEPING.fullmatch(name))
        self.marks.add(module.__name__)
        self.is_opaque |= not (getattr(module, "__file__", None) or ".py").endswith(".py")
        self._add_all("module", ((name, vars(module)[name]) for name in names))

    def _add_function(self, function: types.FunctionType) -> None:
        module = function.__globals__.get("__name__")
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        if not is_local(module):
            self._add_name(str(module), function.__qualname__)
            if "<locals>" in function.__code__.co_qualname:  # made at run time, as by a decorator
                self._add_all("closure", [*cells, function.__defaults__])
            return
        defaults = function.__defaults__, function.__kwdefaults__
        self._add_all(
            "function", (function.__name__, function.__code__, *defaults, *cells, vars(function))
        )
        for code in _code_objects(function.__code__):
            self.marks.add(mark_of(code))
            self.is_opaque |= any(map(_OPAQUE_NAME.fullmatch, code.co_names))
            self.is_opaque |= {"sys", "modules"} <= set(code.co_names)
            self.reads_environment |= not {"environ", "getenv"}.isdisjoint(code.co_names)
            steps = list(dis.get_instructions(code))
            for at, step in enumerate(steps):
                if step.opname == "IMPORT_NAME":
                    level, names = (each.argval for each in _loads_before(steps, at))
                    package = function.__globals__.get("__package__")
                    name = importlib.util.resolve_name("." * level + step.argval, package)
                    self._add_import(name, names or ())
                elif (
                    step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
                    and step.argval in function.__globals__
                ):
                    self.add(_attribute_used(function.__globals__[step.argval], steps[at + 1 :]))

    def _add_import(self, name: str, members: Iterable[str]) -> None:
        """Workers get a local module's source. Its values count too: it may have read a file."""
        collect_sources(name, self.sources, self.late_imports)
        if not is_local(name):
            return
        self.marks.add(name)
        # Failing here is no matter, since it may need a library that only the workers have.
        with contextlib.suppress(Exception), contextlib.redirect_stdout(sys.stderr):
            module = __import__(name, fromlist=list(members))
            self.add([getattr(module, each) for each in members] if members else module)

    def _add_class(self, kind: type) -> None:
        if not is_local(kind.__module__) and not _is_made_at_run_time(kind):
            self._add_name(kind.__module__, kind.__qualname__)
            return
        self.marks.add(kind.__qualname__)
        self.add(type(kind))
        members = sorted(name for name in vars(kind) if not _CLASS_BOOKKEEPING.fullmatch(name))
        self._add_all(
            "class",
            (kind.__name__, kind.__bases__, *((name, vars(kind)[name]) for name in members)),
        )


def _is_made_at_run_time(kind: type) -> bool:
    """As by `make_dataclass`: it bears a library's name, and holds the user's code."""
    has_code = any(isinstance(member, types.FunctionType) for member in vars(kind).values())
    found = sys.modules.get(kind.__module__)
    for name in kind.__qualname__.split("."):
        found = getattr(found, name, None)
    return has_code and found is not kind


def _place_in_set(item: Any) -> bytes:
    """Blind to sets inside the item, which may lead back to this one."""
    walk = _Walk(is_ordering=True)
    walk.add(item)
    return walk.digest.digest()


def _loads_before(steps: list[dis.Instruction], at: int) -> list[dis.Instruction]:
    return [step for step in steps[:at] if step.opname != "EXTENDED_ARG"][-2:]


def _attribute_used(value: Any, following: list[dis.Instruction]) -> Any:
    """For `helpers.smooth`, that function alone, so that an edit elsewhere in `helpers` is free."""
    for step in following:
        is_module = isinstance(value, types.ModuleType) and is_local(value.__name__)
        if not (
            is_module and step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in vars(value)
        ):
            break
        value = vars(value)[step.argval]
    return value
