"""Whether rows that a log lacks may have changed a discharge's capacity."""

from typing import NamedTuple

from firmware_bridge.cycles.discharge import Discharge

_MATTERS = 0.02
"""Of the capacity. From one cycle to the next, a cell under the same conditions changes by less."""
_FULL_RETURN = 0.05
"""A discharge this near to the charge before it lacks no step."""


class Doubt(NamedTuple):
    message: str
    is_habit: bool = False
    """It comes from the way of logging, so once is enough to hear it."""


def doubt_of_gaps(discharge: Discharge, by_counter: bool, last_ah: float, last_gap_s: float) -> Doubt | None:
    """A counter bridges a gap within a discharge, but not one that hides its end. `last_` is of the cycle before."""
    if not by_counter and (lost_s := discharge.lost_s + discharge.broke_off_s):
        return Doubt(f"{lost_s:.0f} s of this discharge are missing from the log and were not integrated")
    if not by_counter and discharge.is_disordered:
        return Doubt("the time goes back within this discharge, so its integral may be wrong")
    if gap_s := discharge.broke_off_s or discharge.skipped_s * (not _returns_its_charge(discharge, _FULL_RETURN)):
        return Doubt(f"a gap of {gap_s:.0f} s in the log may hide a part of this discharge", is_habit=True)
    # Many logs are silent through each rest, so only a gap that the cycle before did not have is suspect.
    if (gap_s := discharge.gap.seconds) > 2 * last_gap_s and (unlike := _unlike(discharge, last_ah)):
        return Doubt(f"a gap of {gap_s:.0f} s in the log may be why this cycle's capacity is unlike {unlike}")
    if (share := (discharge.unseen_ah if by_counter else discharge.edge_ah) / discharge.capacity_ah) > _MATTERS:
        message = f"the load switched between readings, so the capacity may be out by {share:.0%}; log more often"
        return Doubt(message, is_habit=True)
    return None


def doubt_of_first(first_ah: float, first_gap_s: float, opened_log: bool, second: Discharge) -> Doubt | None:
    """The first cycle had none before it to be compared with."""
    if opened_log and first_ah < (1 - _FULL_RETURN) * second.capacity_ah:
        return Doubt("the log begins under load, so the cycle before this one, which has less capacity, may be partial")
    if first_gap_s <= 2 * second.gap.seconds or first_ah > (1 - _MATTERS) * second.capacity_ah:
        return None
    return Doubt(f"a gap of {first_gap_s:.0f} s in the log may be why the cycle before this one has less capacity")


def _unlike(discharge: Discharge, last_ah: float) -> str | None:
    """What the capacity differs from, if the gap was long enough to explain that."""
    capacity_ah = discharge.capacity_ah
    if 0 < discharge.peak_a * discharge.gap.seconds / 3600 < _MATTERS * discharge.moved_ah:
        return None
    if not last_ah:
        return "its charge" if capacity_ah < (1 - _MATTERS) * _charge_ah(discharge) else None
    is_explained = _returns_its_charge(discharge, _MATTERS) and not discharge.gap.under_load
    return "the last" if abs(capacity_ah / last_ah - 1) > _MATTERS and not is_explained else None


def _returns_its_charge(discharge: Discharge, tolerance: float) -> bool:
    return abs(_charge_ah(discharge) - discharge.capacity_ah) < tolerance * discharge.capacity_ah


def _charge_ah(discharge: Discharge) -> float:
    return (discharge.charge and (discharge.charge.counted_ah or discharge.charge.integral_ah)) or 0.0
