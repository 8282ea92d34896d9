"""Neware's nda and ndax files, read by fastnda. It loads a whole file, so memory grows with its size."""

import logging
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from firmware_bridge.contract.records import InputError
from firmware_bridge.files.tables.table import Progress, Row, Table, Warnings

_COLUMNS = ("cycle_count", "step_count", "step_type", "total_time_s", "unix_time_s")
_MEASURED = ("current_mA", "voltage_V", "capacity_mAh")
_SLICE_ROWS = 10_000
_CHARGE_FIRST = "1"


def neware_table(path: Path, suffix: str) -> Table:
    with warnings.catch_warnings(record=True) as caught:
        frame = _read_frame(path, suffix)
    doubts = Warnings()
    for warning in caught:
        if issubclass(warning.category, UserWarning):
            doubts.add(f"fastnda warns: {warning.message}")
    names = [name for name in (*_COLUMNS, *_MEASURED) if name in frame.columns]
    temperature = [name for name in frame.columns if name.endswith("temperature_degC")][:1]
    frame = frame.select(names + temperature)

    def rows(progress: Progress | None) -> Iterator[Row]:
        for start in range(0, len(frame), _SLICE_ROWS):
            texts = frame.slice(start, _SLICE_ROWS).cast(str).fill_null("")
            yield from enumerate(map(list, texts.iter_rows()), start + 1)
            if progress:
                progress(start + len(texts), len(frame))

    return Table(names + ["temperature_degC"] * len(temperature), rows, suffix[1:], vendor="Neware", warnings=doubts)


def _read_frame(path: Path, suffix: str) -> Any:
    try:
        import fastnda
    except ImportError:
        raise InputError("reading nda and ndax files needs an extra: pip install 'bms-prog[neware]'") from None
    logging.getLogger("fastnda").setLevel(logging.ERROR)
    # fastnda goes by the extension, and maps an nda into memory, which crashes if a cycler then rewrites it.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = shutil.copyfile(path, Path(folder, f"test{suffix}"))
        try:
            return fastnda.read(copy, cycle_mode="chg" if _shown_charge_first(fastnda, copy) else "raw")
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in polars is no Exception.
            cause = f"{type(error).__name__}: {str(error)[:100]!r}"
            raise InputError(f"it is damaged, half written or has no records yet (fastnda says {cause})") from None


def _shown_charge_first(fastnda: Any, path: Path) -> bool:
    """BTSDA saves its rule for numbering cycles in an ndax, and then shows those numbers, not the stored ones."""
    try:
        return path.suffix == ".ndax" and bool(
            fastnda.read_metadata(path)["NdaxConfig"]["config"]["CycleMode"] == _CHARGE_FIRST
        )
    except Exception:
        return False
