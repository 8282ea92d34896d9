"""Names from files, spelled one way: what a person cannot see in a name must not make two cells of one."""

import re
import unicodedata

_INVISIBLE = re.compile("[\0-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_SPACE = re.compile(r"\s")


def tidy_name(name: str) -> str:
    return _INVISIBLE.sub("", _SPACE.sub(" ", unicodedata.normalize("NFC", name))).strip()
