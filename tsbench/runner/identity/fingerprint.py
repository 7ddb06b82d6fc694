"""A hash of all that decides a model's behaviour: its values, its code, and what that code uses.

Dask's `tokenize` misses changes to an imported function's body and globals. This walk follows them.
What it cannot read gives no fingerprint, and then nothing is reused.
"""

from __future__ import annotations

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
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tsbench.runner.identity.local_code import CACHED, LOCKS, OURS, collect_sources, is_local
from tsbench.version import affects_fits, source_digest

_ATOMS = (type(None), bool, int, float, complex, type(Ellipsis), range, slice)
_CLASS_BOOKKEEPING = re.compile(
    r"__(dict|weakref|doc|module|firstlineno|annotat.*|dataclass_.*|slotnames|orig_bases)__"
    r"|__parameters__|_abc_impl"
)
_MODULE_BOOKKEEPING = re.compile(r"__(?!getattr__).*__")
_WITHOUT_KERNELS = (f"{OURS}.models.adapters", f"{OURS}.protocol", f"{OURS}.errors")
# Code that names these can reach what no walk can see, or reads files without Python's knowledge.
_OPAQUE_NAME = re.compile(
    r"eval|exec|globals|f_globals|__globals__|__import__|import_module|argv"
    r"|run_path|run_module|exec_module|load_module"
    r"|(read|scan|open)_(parquet|table|feather|orc|ipc|hdf|csv|json|dataset)"
    r"|Parquet(File|Dataset)|memory_map|load_model|duckdb|h5py|CDLL"
)


class Fingerprint(NamedTuple):
    """A model's hash, which is None if it cannot be trusted, and what the model was seen to use."""

    digest: str | None
    libraries: set[str]  # installed modules that the model uses
    late_imports: set[str]  # those that it imports only as it runs, by their full names
    sources: dict[str, bytes]  # local modules that it imports only as it runs
    variables: set[str]  # its words, any of which may name an environment variable
    shared: set[str]  # the user's classes and `sources`, which one process's models have in common
    has_users_code: bool
    uses_kernels: bool  # it leads to a built-in model or analysis


def fingerprint(model: Any) -> Fingerprint:
    """Hash a model and all that it leads to, without running or changing any of it."""
    walk = _Walk()
    walk.add(model)
    walk.add_sources()
    modules = walk.modules | walk.late_imports
    ours = {name for name in modules if name.partition(".")[0] == OURS}
    if not all(map(affects_fits, ours)):  # such as a model that calls the reader
        walk.add(source_digest())
    return Fingerprint(
        None if walk.is_opaque else walk.digest.hexdigest(),
        {name.partition(".")[0] for name in modules},
        walk.late_imports,
        walk.sources,
        walk.words if walk.reads_environment else set(),
        {*walk.classes, *walk.sources},
        walk.has_users_code,
        not all(name.startswith(_WITHOUT_KERNELS) for name in ours),
    )


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


class _Walk:
    """Feeds values to a hash. With `is_ordering` it skips sets, which may lead back to theirs."""

    def __init__(self, is_ordering: bool = False) -> None:
        self._is_ordering = is_ordering
        self.digest = hashlib.sha256()
        self.modules: set[str] = set()
        self.late_imports: set[str] = set()
        self.classes: set[str] = set()
        self.sources: dict[str, bytes] = {}
        self.words: set[str] = set()
        self.is_opaque = self.reads_environment = self.has_users_code = False
        self._seen: dict[int, tuple[int, Any]] = {}  # keeps each object alive, and so its id unique

    def _write(self, tag: str, content: Any = b"") -> None:
        self.digest.update(f"{tag}:{len(content)}:".encode())
        self.digest.update(content)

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
            self._write("bytes", value)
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
            self._write(f"array {value.dtype} {value.shape}", value.ravel().view(np.uint8))
        elif issubclass(kind, getattr(sys.modules.get("torch"), "Tensor", ())):
            self._add_tensor(value)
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
            self._add_all("cached", [value.__wrapped__])  # it travels with an empty cache
        elif kind in LOCKS or value is sys.stdout or value is sys.stderr:
            self._write("no state")
        else:
            self._add_as_pickled(value)

    def _add_tensor(self, tensor: Any) -> None:
        """Add a PyTorch tensor, whose pickle holds an address that differs between processes."""
        content = tensor.detach().cpu().contiguous().view(-1).view(sys.modules["torch"].uint8)
        form = f"{tensor.dtype} {tensor.shape} {tensor.device} {tensor.requires_grad}"
        self._add_all("tensor", (type(tensor), form, content.numpy(), vars(tensor)))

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
        self.modules.add(module)

    def _add_module(self, module: types.ModuleType) -> None:
        if not is_local(module.__name__):
            self._add_name(module.__name__, "")
            return
        names = sorted(name for name in vars(module) if not _MODULE_BOOKKEEPING.fullmatch(name))
        self.has_users_code = True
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
        self.has_users_code = True
        for code in _code_objects(function.__code__):
            self._check_names(code)
            steps = list(dis.get_instructions(code))
            for at, step in enumerate(steps):
                if step.opname == "IMPORT_NAME":
                    level = [each for each in steps[:at] if each.opname != "EXTENDED_ARG"][
                        -2
                    ].argval
                    package = function.__globals__.get("__package__")
                    name = importlib.util.resolve_name("." * level + step.argval, package)
                    collect_sources(name, self.sources, self.late_imports)
                elif (
                    step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
                    and step.argval in function.__globals__
                ):
                    self.add(_attribute_used(function.__globals__[step.argval], steps[at + 1 :]))

    def _check_names(self, code: types.CodeType) -> None:
        names = set(code.co_names)
        self.is_opaque |= any(map(_OPAQUE_NAME.fullmatch, names)) or {"sys", "modules"} <= names
        self.reads_environment |= not names.isdisjoint({"environ", "getenv"})

    def add_sources(self) -> None:
        """Add the local modules that the model imports as it runs."""
        for name, source in sorted(self.sources.items()):
            self.add((name, source))
            try:
                module = compile(source, name, "exec", dont_inherit=True)
            except (SyntaxError, ValueError):  # such as a compiled module
                self.is_opaque = True
                continue
            self.add(module)  # for its words
            for code in _code_objects(module):
                self._check_names(code)

    def _add_class(self, kind: type) -> None:
        if not is_local(kind.__module__) and not _is_made_at_run_time(kind):
            self._add_name(kind.__module__, kind.__qualname__)
            return
        self.has_users_code = True
        self.classes.add(kind.__qualname__)
        self.add(type(kind))
        members = sorted(name for name in vars(kind) if not _CLASS_BOOKKEEPING.fullmatch(name))
        self._add_all(
            "class",
            (kind.__name__, kind.__bases__, *((name, vars(kind)[name]) for name in members)),
        )


def _is_made_at_run_time(kind: type) -> bool:
    """Return whether a class holds the user's code under a library's name, as if generated."""
    has_code = any(isinstance(member, types.FunctionType) for member in vars(kind).values())
    found = sys.modules.get(kind.__module__)
    for name in kind.__qualname__.split("."):
        found = getattr(found, name, None)
    return has_code and found is not kind


def _place_in_set(item: Any) -> bytes:
    """Return a key that sorts a set's items in the same order in every process."""
    walk = _Walk(is_ordering=True)
    walk.add(item)
    return walk.digest.digest()


def _attribute_used(value: Any, following: list[dis.Instruction]) -> Any:
    """Narrow a local module to the attribute that is used, so that other edits to it are free."""
    for step in following:
        is_module = isinstance(value, types.ModuleType) and is_local(value.__name__)
        if not (
            is_module and step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in vars(value)
        ):
            break
        value = vars(value)[step.argval]
    return value
