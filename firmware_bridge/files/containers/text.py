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
from firmware_bridge.files.containers.encoding import WESTERN, encoding_of, is_evidently
from firmware_bridge.files.settings import ReadOptions
from firmware_bridge.files.tables.heading import headers_in, no_header_error, tables_in
from firmware_bridge.files.tables.table import MAX_TITLE_ROWS, Progress, Row, Rows, Table, Warnings, candidates

_SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_CHINESE_HEADER = re.compile("[电電][流压壓量]|容量|循[环環]|[时時][间間]")
_PROBE_BYTES = 4096
_TOP_CHARS = 4 << 20
"""With the limit on lines, this bounds the memory that the search for a header takes."""
_MOST_LINES_IN_A_FIELD = 8
_LOST_BLOCK = re.compile("\0{16,}")
"""What a power cut leaves. Some cyclers write a lone NUL, which means nothing."""
_STRAY_BYTES = "bms-prog-stray-bytes"


def _decode_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(WESTERN, "replace"), error.end


codecs.register_error(_STRAY_BYTES, _decode_stray_bytes)


def text_tables(path: Path, options: ReadOptions, growing: bool) -> list[Table]:
    """`growing` leaves out a last line that has no line end yet."""
    with path.open("rb") as file:
        probe = file.read(_PROBE_BYTES)
        file.seek(max(file.seek(0, os.SEEK_END) - 4, 0))
        ends_in_mid_line = growing and not file.read().rstrip(b"\0").endswith((b"\r", b"\n"))
    encoding, warnings = options.encoding or encoding_of(path), Warnings()
    lines = partial(_lines, path, encoding, growing, warnings)
    top = _top(lines(None))
    try:
        separator, header_row = _find_separator(top, options)
    except InputError:
        if "\0" in probe.decode(encoding, "ignore"):
            raise InputError(
                "this is not a text file, a workbook or a Neware nda or ndax; export it as CSV or text"
            ) from None
        raise
    is_guess = not (options.encoding or encoding.startswith("utf") or _CHINESE_HEADER.search("".join(header_row[1])))
    sheet = Table(
        [],
        lambda progress: _split(lines(progress), separator),
        f"text, {encoding}, separated by {_SEPARATORS[separator]}",
        separator,
        guessed_encoding=encoding if is_guess else None,
        warnings=warnings,
        ends_in_mid_line=ends_in_mid_line,
    )
    if not (tables := tables_in(sheet, options)):
        raise no_header_error(_split(top, separator), options)
    return tables


def text_readings(path: Path) -> list[Rows]:
    """The file's rows under each separator. There is no option here to put a wrong guess of the encoding right."""
    encoding = encoding_of(path)
    if not encoding.startswith("utf") and not is_evidently(encoding, path):
        raise InputError("its text is not UTF-8, and its code page is unclear; save it as CSV UTF-8 or as a workbook")
    return [partial(_rows, path, encoding, separator) for separator in _SEPARATORS if separator != " "]


def _rows(path: Path, encoding: str, separator: str, progress: Progress | None) -> Iterator[Row]:
    return _split(_lines(path, encoding, False, Warnings(), progress), separator)


def _top(lines: Iterator[str]) -> list[str]:
    top, chars = [], 0
    for line in islice(lines, MAX_TITLE_ROWS):
        top.append(line)
        if (chars := chars + len(line)) > _TOP_CHARS:
            break
    return top


def _find_separator(top: list[str], options: ReadOptions) -> tuple[str, Row]:
    found: dict[str, Row] = {}
    for separator in _SEPARATORS:
        if separator == " " and found:
            break
        end = min((line for line, _ in found.values()), default=len(top)) + 20
        headers = headers_in(_split(top[:end], separator), options)
        if header := next((row for row in headers if _fits(row, top, separator)), None):
            found[separator] = header
    if found:
        return max(found.items(), key=lambda item: len(candidates(item[1][1], options)))
    likeliest = max(_SEPARATORS, key=lambda mark: sum(mark in line for line in top) / (2 if mark == " " else 1))
    raise no_header_error(_split(top, likeliest), options)


def _fits(header: Row, top: list[str], separator: str) -> bool:
    """Split at spaces, prose and headers of several words would pass for a header too."""
    line, names = header
    return separator != " " or any(len(text.split()) == len(names) for text in top[line : line + 3])


def _lines(path: Path, encoding: str, growing: bool, warnings: Warnings, progress: Progress | None) -> Iterator[str]:
    size = path.stat().st_size
    with path.open("rb") as raw, io.TextIOWrapper(raw, encoding, _STRAY_BYTES, newline="") as file:
        parts = iter(partial(file.readline, MAX_LINE_BYTES + 1), "")
        try:
            for number, line in enumerate(parts, 1):
                if "\0" in line:
                    line, is_torn = _after_lost_block(line, parts)
                    if is_torn and line:
                        message = f"line {number} has a run of NUL bytes, as a power cut leaves; rows may be lost there"
                        warnings.add(message, topic="NUL")
                if len(line) > MAX_LINE_BYTES:
                    raise InputError(f"line {number} is longer than the limit of {MAX_LINE_BYTES:,} characters")
                if growing and not line.endswith(("\n", "\r")):
                    break
                yield line
                if progress and not number % 4096:
                    progress(min(raw.tell(), size), size)
        except UnicodeError as error:
            raise InputError(f"the file is not {encoding} text: {error}") from None
    if progress:
        progress(size, size)


def _after_lost_block(line: str, parts: Iterator[str]) -> tuple[str, bool]:
    """What stands before the block may end in the middle of a number, and is left out."""
    is_torn = False
    while True:
        *lost, line = _LOST_BLOCK.split(line)
        is_torn = is_torn or bool(lost)
        if line.endswith(("\n", "\r")) or len(line) > 2 * MAX_LINE_BYTES or not (more := next(parts, "")):
            return line.replace("\0", ""), is_torn
        line += more


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    numbered: Iterator[tuple[int, str]] = enumerate(lines, 1)
    at = None if separator == " " else separator
    for number, line in numbered:
        if '"' not in line:
            yield number, line.rstrip("\r\n").split(at)
        elif (quotes := line.count('"')) == 2 and line[0] == '"' and (end := line.find('"' + separator, 1)) > 0:
            # As Arbin writes its dates; much faster than a csv reader.
            fields = line[end + 1 :].rstrip("\r\n").split(separator)
            fields[0] = line[1:end]
            yield number, fields
        elif quotes % 2 == 0:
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
    try:
        fields = next(csv.reader((line,), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)
    # A spreadsheet that has taken each whole line for one field saves it in quotes.
    is_whole_line = len(fields) == 1 and separator in fields[0] and len(fields[0]) < len(line)
    return _unquote(fields[0], separator) if is_whole_line else fields
