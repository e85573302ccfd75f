"""Pickles tasks with the user's own code in them, and without the large objects that many tasks share."""

import hashlib
import importlib.metadata
import io
import pickle
import sys
import sysconfig
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from jaxport.errors import InputError

# The digest of an object that is pickled apart, or else None.
DigestOf = Callable[[object], str | None]
# What `functools.cache` makes, which pickles only by name.
_CachedFunction: Any = type(cache(int))


class Pickled(NamedTuple):
    data: bytes
    needs: tuple[str, ...]  # the digests of the shared objects in it, each after those that are in that one


class SharedObjects:
    """Objects that are pickled once, and that other pickles refer to by the digest of that pickle."""

    def __init__(self) -> None:
        self.objects: dict[str, object] = {}
        self.pickles: dict[str, Pickled] = {}
        self._added: dict[int, object] = {}  # kept alive, so that no other object gets the same id
        self._digests: dict[int, str] = {}
        self._being_pickled: set[int] = set()

    def add(self, value: object) -> None:
        """Share this very object. It is pickled when a task first has it."""
        self._added[id(value)] = value

    def pickled(self, value: object) -> Pickled:
        needs: dict[str, None] = {}

        def digest_of(part: object) -> str | None:
            if id(part) not in self._added or id(part) in self._being_pickled:
                return None
            digest = self._digest(part)
            needs.update(dict.fromkeys([*self.pickles[digest].needs, digest]))
            return digest

        data = dumps(value, digest_of)
        return Pickled(data, tuple(needs))

    def _digest(self, value: object) -> str:
        if id(value) not in self._digests:
            self._being_pickled.add(id(value))
            try:
                pickled = self.pickled(value)
            finally:
                self._being_pickled.remove(id(value))
            digest = hashlib.sha256(pickled.data).hexdigest()
            self._digests[id(value)] = digest
            self.pickles[digest] = pickled
            self.objects[digest] = value
        return self._digests[id(value)]


def dumps(value: object, digest_of: DigestOf) -> bytes:
    """Code of the user's own modules goes along if it can. Otherwise it is named, for the worker to import."""
    with suppress(pickle.PicklingError, TypeError):
        return _Pickler(digest_of, copies_own_modules=True).dumps(value)
    try:
        return _Pickler(digest_of, copies_own_modules=False).dumps(value)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"Your code cannot be sent to the workers: {error}. Make that object inside the function that uses it."
        ) from error


def loads(data: bytes, shared: Mapping[str, object]) -> Any:
    """`shared` has the objects that the pickle refers to, by their digests."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, digest: str) -> object:
            return shared[digest]

    return Unpickler(io.BytesIO(data)).load()


class _Pickler(cloudpickle.Pickler):
    """cloudpickle copies the code of a script or a notebook, but only names that of a module which it can import."""

    def __init__(self, digest_of: DigestOf, copies_own_modules: bool) -> None:
        self._digest_of = digest_of
        self._file = io.BytesIO()
        self._copies_own_modules = copies_own_modules
        self._registrations = ExitStack()
        super().__init__(self._file, pickle.HIGHEST_PROTOCOL)

    def dumps(self, value: object) -> bytes:
        with self._registrations:
            self.dump(value)
        return self._file.getvalue()

    def persistent_id(self, value: object) -> str | None:
        return self._digest_of(value)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return _code_from_file, (value.co_filename, *self.dispatch_table[CodeType](value))
        if not self._copies_own_modules:
            return super().reducer_override(value)
        if isinstance(value, ModuleType) and _is_own(value):
            return ModuleType, (value.__name__,), _picklable_contents(value)
        if isinstance(value, _CachedFunction) and _is_own(sys.modules.get(value.__module__)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType | type) and _is_own(module := sys.modules.get(value.__module__)):
            self._copy(module)
        return super().reducer_override(value)

    def _copy(self, module: Any) -> None:
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registrations.callback(cloudpickle.unregister_pickle_by_value, module)


def _picklable_contents(module: ModuleType) -> dict[str, object]:
    """A function that says `module.name` brings the whole module along, whose locks and files it may never use."""
    contents = {}
    for name, value in vars(module).items():
        if name not in ("__builtins__", "__loader__", "__spec__"):
            with suppress(pickle.PicklingError, TypeError):
                _Pickler(_name_of_module, copies_own_modules=True).dumps(value)
                contents[name] = value
    return contents


def _name_of_module(value: object) -> str | None:
    """A trial pickle stops at modules, since two may import each other."""
    return value.__name__ if isinstance(value, ModuleType) else None


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> Callable[..., object]:
    return lru_cache(**parameters)(function)


def _code_from_file(filename: str, make: Callable[..., CodeType], arguments: tuple[object, ...]) -> CodeType:
    """cloudpickle drops the file's name, by which an error points to the user's own line."""
    return make(*arguments).replace(co_filename=filename)


@cache
def _is_own(module: ModuleType | None) -> bool:
    """Tell whether it is a source file that belongs to no installed package, so that a worker may well lack it."""
    if module is None:
        return False
    package = module.__name__.partition(".")[0]
    path = Path(getattr(module, "__file__", None) or "")
    if package in ("jaxport", "__main__", *sys.stdlib_module_names) or path.suffix != ".py":
        return False
    if sys.modules.get(module.__name__) is not module or path.is_relative_to(sysconfig.get_path("purelib")):
        return False
    return package not in _installed_packages()


@cache
def _installed_packages() -> frozenset[str]:
    """Some lie outside the environment's own folder, as do the modules of a computing centre."""
    return frozenset(importlib.metadata.packages_distributions())
