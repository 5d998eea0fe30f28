"""Which code is running, so that a cached block is used only by the code that made it.

The version is a digest of the source files, read as `sade` is imported. It holds only while the
functions and constants are still the very objects that this import made. A reloaded module, or a
method replaced in a notebook's cell, therefore turns the cache off.
"""

import hashlib
import inspect
import operator
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

from sade.kernels import SOURCE_FILES
from sade.simulation import blocks  # which loads every module that a block can use

CHANGED = "changed"
_PACKAGE = Path(__file__).parents[1]
_METHOD = [_PACKAGE / "reference.py"]
for _folder in ("designs", "kernels", "model"):
    _METHOD += sorted((_PACKAGE / _folder).glob(SOURCE_FILES))


def code_version() -> str:
    """The digest of the sources, or `CHANGED` if the running code is no longer theirs."""
    now = _loaded_objects()
    is_as_imported = len(now) == len(_AS_IMPORTED) and all(map(operator.is_, now, _AS_IMPORTED))
    return _DIGEST if is_as_imported else CHANGED


def _digest_of_sources() -> str:
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__} {numba.__version__}".encode())
    for path in [*_METHOD, *sorted(Path(__file__).parent.glob(SOURCE_FILES))]:
        digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]


def _loaded_objects() -> list[Any]:
    return [each for module in _MODULES for each in _objects_in(module, module.__name__)]


def _objects_in(namespace: Any, module: str) -> Iterator[Any]:
    """What a module or a class holds, with each function's code, which autoreload swaps."""
    for name, value in list(vars(namespace).items()):
        is_pythons_note = name.startswith("__") and not inspect.isfunction(value)
        if is_pythons_note or inspect.ismodule(value):
            continue
        yield value
        if inspect.isclass(value) and value.__module__ == module:
            yield from _objects_in(value, module)
        # A property, a cached property and a compiled function each wrap a plain function.
        for function in (value, *(getattr(value, at, None) for at in ("fget", "func", "py_func"))):
            if inspect.isfunction(function):
                yield from (function.__code__, function.__defaults__)


# The rest of this folder is still being imported, and computes no block.
_OURS = [module for name, module in list(sys.modules.items()) if name.startswith("sade.")]
_MODULES = [blocks, *(module for module in _OURS if Path(str(module.__file__)) in _METHOD)]
_DIGEST = _digest_of_sources()
_AS_IMPORTED = _loaded_objects()
