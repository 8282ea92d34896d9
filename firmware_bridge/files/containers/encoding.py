"""The encoding of text that does not declare one."""

import codecs
import re
from functools import partial
from pathlib import Path

WESTERN = "cp1252"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PROBE_BYTES = 1 << 18
# The everyday characters of each code page, and its symbols. Among Latin letters one alone is more likely `ÖS` or `°C`.
_EVERYDAY = {
    "gb18030": re.compile(rb"(?:[\xa1\xa3\xa6\xb0-\xf7][\xa1-\xfe])+"),
    "big5": re.compile(rb"(?:[\xa1-\xc6][\x40-\x7e\xa1-\xfe]){2,}"),
}
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])|[\x81-\x84\x86-\x90]")
_NO_ACCENT = re.compile(rb"(?<![A-Za-z\xc0-\xff])[\xc0-\xd6\xd8-\xff](?![A-Za-z\xc0-\xff])|[\x91-\x9f][@-~]")
"""A Cyrillic letter on its own, or the two bytes of a Japanese character."""
_MOST_LONE = 0.1
"""A Chinese character has two bytes, so a lone one is damage, or a sign of another alphabet."""
_WESTERN_UNIT = re.compile(rb"[(\[/](?:\xb5Ah?|\xb0C)[)\]]")
_ANY_PAIRS = re.compile(rb"(?:[\x81-\xfe][\x40-\x7e\x80-\xfe])+|[\x80-\xff]")


def encoding_of(path: Path) -> str:
    """By the first part of the file that is not ASCII."""
    with path.open("rb") as file:
        probe = file.read(_PROBE_BYTES)
        for mark, encoding in _MARKS.items():
            if probe.startswith(mark):
                return encoding
        for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
            if probe[start:400:2].count(0) > len(probe[:400]) / 4 > probe[1 - start : 400 : 2].count(0):
                return encoding
        if probe.isascii():
            probe = next((part for part in iter(partial(file.read, _PROBE_BYTES), b"") if not part.isascii()), b"")
            probe += file.read(_PROBE_BYTES)
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(probe)
    stray_bytes, foreign = (len(re.findall(kind, text)) for kind in ("[\udc80-\udcff]", "[^\0-\x7f]"))
    return "utf-8" if 3 * stray_bytes <= foreign else legacy_encoding(probe)


def is_evidently(encoding: str, path: Path) -> bool:
    """Whether the text is Western, with each accent or sign among ASCII. Korean can pass for Chinese."""
    with path.open("rb") as file:
        probe = file.read(_PROBE_BYTES)
    return encoding == WESTERN and not (_NOT_WESTERN.search(probe) or _NO_ACCENT.search(probe))


def legacy_encoding(data: bytes) -> str:
    """For bytes that are not UTF-8: the Chinese code page in which most of them are everyday words, else Western."""
    words = list(_ANY_PAIRS.finditer(data))
    if _WESTERN_UNIT.search(data) or sum(len(word[0]) == 1 for word in words) > _MOST_LONE * len(words):
        return WESTERN
    weights = {WESTERN: sum(len(word[0]) for word in words) / 2}
    for encoding, everyday in _EVERYDAY.items():
        weights[encoding] = sum(_everyday_bytes(everyday, word[0]) for word in words if not _is_in_latin(word))
    return max(weights, key=weights.__getitem__)


def _everyday_bytes(everyday: re.Pattern[bytes], word: bytes) -> int:
    """Pair by pair, since a search could start in the middle of a character."""
    count = position = 0
    while position < len(word):
        match = everyday.match(word, position)
        count += len(match[0]) if match else 0
        position = match.end() if match else position + 2
    return count


def _is_in_latin(word: re.Match[bytes]) -> bool:
    before, after = word.string[max(word.start() - 1, 0) : word.start()], word.string[word.end() : word.end() + 1]
    letters = word[0].decode(WESTERN, "replace")
    neighbours = before.isalpha() + after.isalpha()
    return len(letters) == 2 and word[0][0] >= 0xC0 and letters.isalpha() and neighbours >= 2 - letters.islower()
