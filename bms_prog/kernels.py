"""The decorator that compiles kernels, and the cache that keeps them between runs.

Numba's own cache misses an edit to a helper in another file and then serves old answers. Ours is keyed on a module's
source together with that of every module of ours that it imports. With no writable folder, kernels compile at each
start.
"""

import functools
import hashlib
import os
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Record = Any
"""One element of a structured array. A kernel reads its fields as attributes, and Python by name."""
Records = NDArray[Any]
Boxed = NDArray[Any]
"""An array of one record. Python hands that to a kernel in a tenth of the time that the record itself takes."""
Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(r"^from (bms_prog[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use. Division by zero gives infinity or NaN, as in NumPy."""
    folder = _cache_folder(function.__module__)
    # Numba reads this setting while it decorates; the host program's own kernels keep theirs.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return cast(Function, numba.njit(cache=folder is not None, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = previous


def new_record(dtype: np.dtype[np.void]) -> Record:
    """All zeros, and writable."""
    return np.zeros(1, dtype)[0]


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether an earlier run left this kernel compiled."""
    folder = _cache_folder(function.__module__)
    return folder is not None and any(folder.rglob(f"*.{function.__name__}-*.nbc"))


def can_cache(function: Callable[..., Any]) -> bool:
    return _cache_folder(function.__module__) is not None


@functools.cache
def source_digest(module: str) -> str:
    """A hash of the module's source and of all of ours that it imports."""
    digest = hashlib.sha256()
    pending, seen = [module], set()
    while pending:
        name = pending.pop()
        if name not in seen:
            seen.add(name)
            source = _source(name)
            digest.update(source.encode())
            for package, names in _IMPORT.findall(source):
                pending += [package, *(f"{package}.{member}" for member in re.findall(r"\w+", names))]
    return digest.hexdigest()[:16]


@functools.cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@functools.cache
def _cache_folder(module: str) -> Path | None:
    if not _source(module):
        return None
    install = hashlib.sha256(f"{_ROOT} {sys.version} {numba.__version__}".encode()).hexdigest()[:12]
    try:
        folder = _cache_home() / install / module / source_digest(module)
        if not folder.is_dir():
            shutil.rmtree(folder.parent, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _cache_home() -> Path:
    if chosen := os.environ.get("BMS_PROG_CACHE"):
        return Path(chosen)
    return Path(
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache", "bms-prog"
    )
