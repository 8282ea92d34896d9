"""Text files to tables: the encoding, the separator and quoting."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from firmware_bridge.contract.limits import MAX_LINE_BYTES
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.table import (
    MAX_TITLE_ROWS,
    Progress,
    Row,
    Rows,
    Table,
    below_header,
    candidates,
    find_header,
    no_header_error,
)

_SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CHINESE_HEADER = re.compile("电流|电压|容量|循环|时间|μA|℃")
_PROBE_BYTES = 1 << 18
_MOST_LINES_IN_A_FIELD = 8
_FALLBACK = "cp1252"
_STRAY_BYTES = "bms-prog-stray-bytes"


def _decode_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_FALLBACK, "replace"), error.end


codecs.register_error(_STRAY_BYTES, _decode_stray_bytes)


def text_table(path: Path, options: ReadOptions, growing: bool) -> Table:
    """`growing` leaves out a last line that has no line end yet."""
    with path.open("rb") as file:
        probe = file.read(_PROBE_BYTES)
        file.seek(max(file.seek(0, os.SEEK_END) - 4, 0))
        ends_in_mid_line = growing and not file.read().rstrip(b"\0").endswith((b"\r", b"\n"))
    encoding = options.encoding or _find_encoding(probe)
    top = list(islice(_lines(path, encoding, growing, None), MAX_TITLE_ROWS))
    separator, header_row = _find_separator(top, options)

    def rows(progress: Progress | None) -> Iterator[Row]:
        return _split(_lines(path, encoding, growing, progress), separator)

    header, data = below_header(rows, header_row)
    container = f"text, {encoding}, separated by {_SEPARATORS[separator]}"
    guessed = encoding == _FALLBACK and not options.encoding
    return Table(
        header,
        data,
        container,
        separator,
        guessed_encoding=encoding if guessed else None,
        ends_in_mid_line=ends_in_mid_line,
    )


def text_readings(path: Path) -> list[Rows]:
    """The file's rows under each separator."""
    with path.open("rb") as file:
        encoding = _find_encoding(file.read(_PROBE_BYTES))
    return [partial(_rows, path, encoding, separator) for separator in _SEPARATORS if separator != " "]


def _rows(path: Path, encoding: str, separator: str, progress: Progress | None) -> Iterator[Row]:
    return _split(_lines(path, encoding, False, progress), separator)


def _find_encoding(probe: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if probe.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if probe[start:400:2].count(0) > len(probe[:400]) / 4 > probe[1 - start : 400 : 2].count(0):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(probe)
    stray_bytes, foreign = (len(re.findall(kind, text)) for kind in ("[\udc80-\udcff]", "[^\0-\x7f]"))
    if 3 * stray_bytes <= foreign:
        return "utf-8"
    return "gb18030" if _CHINESE_HEADER.search(probe.decode("gb18030", "replace")) else _FALLBACK


def _find_separator(top: list[str], options: ReadOptions) -> tuple[str, Row]:
    found: dict[str, Row] = {}
    for separator in _SEPARATORS:
        if separator == " " and found:
            break
        end = min((line for line, _ in found.values()), default=len(top)) + 20
        if (header := find_header(_split(top[:end], separator), options)) and _fits(header, top, separator):
            found[separator] = header
    if found:
        return max(found.items(), key=lambda item: len(candidates(item[1][1], options)))
    if any("\0" in line for line in top[:20]):
        raise InputError("this is not a text file, a workbook or a Neware nda or ndax; export it as CSV or text")
    likeliest = max(_SEPARATORS, key=lambda mark: sum(mark in line for line in top) / (2 if mark == " " else 1))
    raise no_header_error(_split(top, likeliest), options)


def _fits(header: Row, top: list[str], separator: str) -> bool:
    """Split at spaces, prose and headers of several words would pass for a header too."""
    line, names = header
    return separator != " " or any(len(text.split()) == len(names) for text in top[line : line + 3])


def _lines(path: Path, encoding: str, growing: bool, progress: Progress | None) -> Iterator[str]:
    size = path.stat().st_size
    with path.open("rb") as raw, io.TextIOWrapper(raw, encoding, _STRAY_BYTES, newline="") as file:
        try:
            for number, line in enumerate(iter(partial(file.readline, MAX_LINE_BYTES + 1), ""), 1):
                if len(line) > MAX_LINE_BYTES:
                    raise InputError(f"line {number} is longer than the limit of {MAX_LINE_BYTES:,} characters")
                if growing and line[-1] not in "\r\n":
                    break
                yield line
                if progress and not number % 4096:
                    progress(min(raw.tell(), size), size)
        except UnicodeError as error:
            raise InputError(f"the file is not {encoding} text: {error}") from None
    if progress:
        progress(size, size)


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    numbered: Iterator[tuple[int, str]] = enumerate(lines, 1)
    at = None if separator == " " else separator
    for number, line in numbered:
        if '"' not in line:
            yield number, line.rstrip("\r\n").split(at)
        elif line.count('"') % 2 == 0:
            yield number, _unquote(line, separator)
        else:
            yield from _split_after_open_quote(number, line, numbered, separator)


def _split_after_open_quote(number: int, line: str, rest: Iterator[tuple[int, str]], separator: str) -> Iterator[Row]:
    """A quoted field may hold a line end, but a stray quote must not swallow the rows after it."""
    held = [(number, line)]
    for following in islice(rest, _MOST_LINES_IN_A_FIELD):
        held.append(following)
        if following[1].count('"') % 2:
            try:
                joined = csv.reader((text for _, text in held), delimiter=separator, strict=True)
                fields = next(joined)
                if next(joined, None) is None:
                    yield number, fields
                    return
            except csv.Error:
                pass
            break
    for held_number, text in held:
        yield held_number, _unquote(text if text.count('"') % 2 == 0 else text.replace('"', ""), separator)


def _unquote(line: str, separator: str) -> list[str]:
    line = line.rstrip("\r\n")
    if line.startswith('"') and line.count('"') == 2:  # As Arbin writes its dates; much faster than a csv reader.
        first, found, rest = line[1:].partition('"' + separator)
        if found:
            return [first, *rest.split(separator)]
    try:
        return next(csv.reader((line,), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)
