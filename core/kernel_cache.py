"""Machine code on disk, under a name that holds all that it was compiled from.

Numba's own cache looks only at the kernel's file, so it serves old code after a change to an inlined
function, a constant or an instruction in another. It also numbers its files, which lets processes that
compile at the same time take each other's.
"""

import dis
import hashlib
import inspect
import pickle
import sys
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

# Other versions of a kernel stay so long, since an older release may be running on the same folder.
_KEPT_SECONDS = 7 * 86_400
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DEBUGINFO_DEFAULT")


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a compiled function where Numba would."""
    if hasattr(dispatcher, "py_func"):  # with NUMBA_DISABLE_JIT it is the plain function
        kept = caching.FunctionCache(dispatcher.py_func)
        kept._cache_file = _Files(Path(kept.cache_path), dispatcher)
        dispatcher._cache = kept


def fingerprint(dispatcher: Any) -> str:
    """A hash of the kernel's code and options, and of all functions and constants that it reaches."""
    tools = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    tools += [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
    walk = _Walk({"core", dispatcher.py_func.__module__.partition(".")[0]})
    return _hash("\n".join([*tools, *walk.value(dispatcher)]))


class _Files:
    """In place of Numba's index: one file for each fingerprint, signature and processor."""

    def __init__(self, folder: Path, dispatcher: Any) -> None:
        self._folder, self._dispatcher, function = folder, dispatcher, dispatcher.py_func
        self._prefix = f"{function.__module__.rpartition('.')[2]}.{function.__name__}-"

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):  # it is compiled, and written again
            return None

    def save(self, key: Any, data: Any) -> None:
        partial = self._folder / f"{self._prefix}{uuid.uuid4().hex}.partial"
        with suppress(OSError):  # a full disk costs only the next start's time
            try:
                partial.write_bytes(serialize.dumps(data))
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)
            for other in self._folder.glob(f"{self._prefix}*"):
                if (
                    self._fingerprint not in other.name
                    and other.stat().st_mtime < time.time() - _KEPT_SECONDS
                ):
                    other.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._prefix}*"):
            path.unlink(missing_ok=True)

    @cached_property
    def _fingerprint(self) -> str:
        """Not before the first call, since a kernel may use names that its module defines after it."""
        return fingerprint(self._dispatcher)

    def _path(self, key: Any) -> Path:
        signature, processor, *_ = key
        return self._folder / f"{self._prefix}{self._fingerprint}-{_hash(repr((signature, processor)))}.nbc"


class _Walk:
    """Describes values alike in every process. It looks inside only those of our own `packages`."""

    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._seen: set[FunctionType | ModuleType] = set()

    def value(self, value: Any) -> Iterator[str]:
        if isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, CodeType):
            yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
            yield from self.value(value.co_consts)
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, Mapping):
            yield from self.value(list(value.items()))
        elif isinstance(value, tuple | list):
            yield f"{len(value)} {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.value(item)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, type):
            yield f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')}"
        elif isinstance(value, numba.core.dispatcher.Dispatcher):
            yield from self.value((value.targetoptions, value.locals))
            yield from self._function(value.py_func)
        elif isinstance(function := getattr(value, "_defn", value), FunctionType):
            yield from self._function(function)
            yield from self._extension(sys.modules.get(function.__module__))
        else:
            yield repr(value).partition(" at 0x")[0]

    def _function(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}"
        if not self._is_new(function, function.__module__):
            return
        code, scope = function.__code__, function.__globals__
        used = [cell.cell_contents for cell in function.__closure__ or ()]
        used += [scope[name] for name in _names(code, "LOAD_GLOBAL") if name in scope]
        attributes = _names(code, "LOAD_ATTR", "LOAD_METHOD")
        for own in used:  # it grows by what may be taken from our modules
            if isinstance(own, ModuleType) and self._is_ours(own.__name__):
                found = [vars(own)[name] for name in attributes if name in vars(own)]
                modules = [each for each in used if isinstance(each, ModuleType)]
                used += [each for each in found if not isinstance(each, ModuleType) or each not in modules]
        yield from self.value((code, function.__defaults__, used))

    def _extension(self, module: ModuleType | None) -> Iterator[str]:
        """A module of instructions registers operators that no kernel names, so all of it counts."""
        if module and self._is_new(module, module.__name__):
            with suppress(OSError, TypeError):
                yield inspect.getsource(module)
            yield from self.value({name: own for name, own in vars(module).items() if name[:2] != "__"})

    def _is_ours(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] in self._packages

    def _is_new(self, thing: FunctionType | ModuleType, module: str) -> bool:
        is_new = self._is_ours(module) and thing not in self._seen
        self._seen.add(thing)
        return is_new


@cache
def _names(code: CodeType, *operations: str) -> list[str]:
    own = [each.argval for each in dis.get_instructions(code) if each.opname in operations]
    inner = (_names(constant, *operations) for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted(set(own).union(*inner))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
