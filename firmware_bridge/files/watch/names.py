"""What the names of exports say of each other. A name alone never joins two files, but for Arbin's families."""

import re
from collections.abc import Collection
from pathlib import Path

_DATE = re.compile(
    r"(?<!\d)(?:20\d\d[-_. ]?[01]\d[-_. ]?[0-3]\d|\d\d?[-_.]\d\d?[-_.](?:20)?\d\d)"
    r"(?:[-_T ]?[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d)?)?(?!\d)"
)
_WORD = re.compile(r"[^\W_]+")
_ARBIN = re.compile(r"[_ .](?:wb_\d+|statistics?_?by_?(cycle|step)|(global_?info|info))$", re.IGNORECASE)
_ARBIN_RANKS = {"cycle": 1, "step": 2}
_NO_DATA = 3
_WORKBOOKS = (".xlsx", ".xls")

Words = tuple[str, ...]


def words_of(name: str) -> Words:
    """Without any date."""
    return tuple(_WORD.findall(_DATE.sub(" ", name).lower()))


def extends(words: Words, others: Collection[Words]) -> bool:
    """Whether these are one of the others with something added, as in `A7 - Copy` or `archive/A7`."""
    return any(words[:cut] in others or words[cut:] in others for cut in range(1, len(words)))


def are_related(name: str, other: str) -> bool:
    ours, theirs = words_of(name), words_of(other)
    return ours == theirs or extends(ours, [theirs]) or extends(theirs, [ours])


def natural_order(path: Path) -> list[str]:
    """Part 2 comes before part 10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) for text in (str(path.with_suffix("")), path.name)]


def arbin_family(name: str) -> str:
    """Arbin exports one channel as X_Wb_1, X_Wb_2, X_StatisticByCycle, X_StatisticByStep and X_GlobalInfo."""
    return _ARBIN.sub("", name) or name


def is_side_file(path: Path) -> bool:
    return _rank(path) > 0


def without_side_files(paths: list[Path]) -> list[Path]:
    """A side file is read only where its family has no fuller file."""
    best: dict[tuple[Path, str, str], int] = {}
    for path in paths:
        key = (path.parent, arbin_family(path.stem), path.suffix.lower())
        best[key] = min(best.get(key, _NO_DATA), _rank(path))

    def is_fullest(path: Path) -> bool:
        family, suffixes = (path.parent, arbin_family(path.stem)), (path.suffix.lower(), *_WORKBOOKS)
        return all(_rank(path) <= best.get((*family, suffix), _NO_DATA) for suffix in suffixes)

    return [path for path in paths if is_fullest(path)]


def _rank(path: Path) -> int:
    """0 for a file of samples, and more the less it tells."""
    found = _ARBIN.search(path.stem)
    if found is None:
        return 0
    return _NO_DATA if found[2] else _ARBIN_RANKS.get((found[1] or "").lower(), 0)
