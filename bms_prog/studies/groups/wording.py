"""A comparison's figures as text, the same in the terminal and in a report."""

from collections.abc import Callable

from bms_prog.studies.groups.results import Comparison, Group, Range

_GROUP_COLUMNS = ("Group", "Finished", "Running", "Stopped", "Median life", "B10 life")
_SPEC_COLUMNS = ("Spec", "Share meeting it", "Pass / fail / open")

LEGEND = (
    "Lives are in cycles, with 90% intervals. B10 is the cycle by which a tenth have ended. These figures are for "
    "cells made and tested like the group's; the counts are of the cells themselves."
)


def group_table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """Headings and rows."""
    headings = [*_GROUP_COLUMNS, *(_SPEC_COLUMNS if any(group.spec for group in comparison.groups) else ())]
    return headings, [_row(group)[: len(headings)] for group in comparison.groups]


def all_notes(comparison: Comparison) -> list[str]:
    """A note that several groups have is given once."""
    groups_by_note: dict[str, list[str]] = {}
    for group in comparison.groups:
        for note in group.notes:
            groups_by_note.setdefault(note, []).append(group.name)
    return [*comparison.notes, *(f"{', '.join(names)}: {note}" for note, names in groups_by_note.items())]


def life_text(life: Range) -> str:
    return _range_text(life, lambda cycles: f"{cycles:,.0f}")


def percent(share: float) -> str:
    """Rounding never makes a certainty."""
    return ">99%" if 0.995 <= share < 1 else "<1%" if 0 < share <= 0.005 else f"{share:.0%}"


def _row(group: Group) -> list[str]:
    row = [group.name, *map(str, (group.finished, group.running, group.stopped))]
    row += [life_text(group.median_life), life_text(group.b10_life)]
    if spec := group.spec:
        share = _range_text(spec.share, lambda share: percent(min(max(share, 0.001), 0.999)))
        return [*row, f"{spec.cycles:,}", share, f"{spec.passed} / {spec.failed} / {spec.undecided}"]
    return row + ["-"] * len(_SPEC_COLUMNS)


def _range_text(figure: Range, text: Callable[[float], str]) -> str:
    if figure.low is None:
        return "unknown"
    if figure.high is None:
        return f"over {text(figure.low)}"
    interval = f"{text(figure.low)} to {text(figure.high)}"
    if figure.value is None:
        return interval
    return text(figure.value) if text(figure.low) == text(figure.high) else f"{text(figure.value)} ({interval})"
