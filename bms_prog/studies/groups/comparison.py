"""Cells into groups, and each group against the others."""

import itertools
from collections.abc import Sequence

import numpy as np

from bms_prog.studies.cells import StudiedCell
from bms_prog.studies.groups.group import Median, range_of, study_group
from bms_prog.studies.groups.results import LEVEL, Comparison, Difference, GroupBy, Range
from firmware_bridge.contract.text import some_names

ALL_CELLS = "all cells"
MOST_GROUPS_PAIRED = 8

_SHARES = (np.arange(200) + 0.5) / 200
_SUREST = 0.999
_SAME_THRESHOLD = 0.01


def compare_groups(
    cells: Sequence[StudiedCell], by: GroupBy | None = None, spec_cycles: int | None = None
) -> Comparison:
    """`by` defaults to the group, or to the type if no cell has a group. `spec_cycles` replaces the cells' own."""
    by = by or grouping_of(cells)
    members: dict[str | None, list[StudiedCell]] = {}
    for cell in cells:
        members.setdefault(getattr(cell.estimate, by), []).append(cell)
    notes, word = [], by.replace("_", " ")
    if list(members) == [None]:
        members = {ALL_CELLS: members[None]}
        notes.append("No cell has a group, so all are taken as one. A cell sheet can give them groups.")
    elif None in members:
        notes.append(f"Left out, as they have no {word}: {some_names([cell.name for cell in members[None]])}.")
    ends = [cell.eol_share for name, its in members.items() if name is not None for cell in its if cell.eol_share]
    if ends and max(ends) - min(ends) > _SAME_THRESHOLD:
        notes.append(f"Lives end at different thresholds, from {min(ends):.0%} to {max(ends):.0%} of the rating.")
    studied = [study_group(name, its, spec_cycles) for name, its in members.items() if name is not None]
    studied.sort(key=lambda pair: (-float(np.median(pair[1].draws)), pair[0].name))
    pairs = list(itertools.combinations([(group.name, median) for group, median in studied], 2))
    if len(studied) > MOST_GROUPS_PAIRED:
        pairs = pairs[: len(studied) - 1]
        notes.append(
            f"With over {MOST_GROUPS_PAIRED} groups, each is set only against the longest-lived. Some of so many "
            "differences will look sure by chance, and the best group's lead is partly luck."
        )
    differences = [_difference(*first, *second) for first, second in pairs]
    return Comparison(by=by, groups=[group for group, _ in studied], differences=differences, notes=notes)


def grouping_of(cells: Sequence[StudiedCell]) -> GroupBy:
    estimates = [cell.estimate for cell in cells]
    return "cell_type" if any(e.cell_type for e in estimates) and not any(e.group for e in estimates) else "group"


def _difference(longer: str, above: Median, shorter: str, below: Median) -> Difference:
    """The two groups' errors are taken as unrelated, so that none is assumed to cancel."""
    ratio, probability = Range(), None
    if not below.is_lower_bound:
        ratios = np.divide.outer(*(np.quantile(each.draws, _SHARES, method="inverted_cdf") for each in (above, below)))
        ratio = range_of(ratios, 3, above.is_lower_bound)
        if not above.is_lower_bound:
            probability = min(round(float(np.mean(ratios > 1) + np.mean(ratios == 1) / 2), 3), _SUREST)
    summary = _summary(longer, shorter, ratio, probability)
    return Difference(longer=longer, shorter=shorter, ratio=ratio, probability=probability, summary=summary)


def _summary(longer: str, shorter: str, ratio: Range, probability: float | None) -> str:
    if ratio.value is None or ratio.low is None or ratio.high is None or probability is None:
        if ratio.low and ratio.low > 1:
            return f"{longer} lives at least {ratio.low - 1:.0%} longer than {shorter}."
        return f"Too few lives are known to compare {longer} with {shorter}."
    lead, interval = f"{ratio.value - 1:.0%} longer than", f"{ratio.low - 1:+.0%} to {ratio.high - 1:+.0%}"
    if ratio.value >= 2:
        lead, interval = f"{ratio.value:.1f} times as long as", f"{ratio.low:.1f} to {ratio.high:.1f}"
    sure = "over 99%" if probability > 0.99 else f"{probability:.0%}"
    finding = f"{longer} lives {lead} {shorter}"
    if ratio.low <= 1:
        finding = f"No clear difference: {longer} may live {lead} {shorter}"
    return f"{finding} ({LEVEL:.0%} interval {interval}). The probability that it lives longer is {sure}."
