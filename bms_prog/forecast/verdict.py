"""Whether a cell will outlast its spec, and whether that is sure enough to stop the test."""

import math
from statistics import NormalDist
from typing import Literal

from bms_prog.estimators.crossing import Z95
from bms_prog.results import Estimate, Life, Spec

_NORMAL = NormalDist()
_LEAST_LIFE = 0.05
"""Cycles. Half the rounding of a life, so that a life of zero has a logarithm."""
# Both were chosen on real cells; docs/verdicts.md has the figures.
_LOOKS_ALLOWANCE = 1.05
"""We look after every cycle and stop at the most flattering look, so the margin must be this much wider."""
_LONE_ALLOWANCE = 0.5
"""Wider still for a cell on its own, whose forecast wanders most. This shrinks as the root of the fleet's size."""
_KEPT_SHARE = 0.5
"""A verdict stands until its margin falls to this share of what it took to give it, so that it does not flap."""
_MOST_CERTAIN = 0.999
"""A forecast is never a fact."""
BARRING_DOUBTS = frozenset({"schedule_unclear", "rating_wrong", "late_start", "dead"})


def assess(previous: Spec | None, spec_cycles: int, estimate: Estimate, confidence: float) -> Spec:
    """A cell passes if its life ends after `spec_cycles`."""
    if estimate.status == "end_of_life":
        return _fact(spec_cycles, has_passed=(estimate.eol_cycle or 0) > spec_cycles)
    standing = previous.verdict if previous and previous.cycles == spec_cycles else None
    if standing == "pass" and previous and previous.probability == 1:
        return previous
    if not BARRING_DOUBTS.isdisjoint(estimate.doubts):
        return Spec(spec_cycles, None, None)
    if estimate.cycle >= spec_cycles and _reads_above_threshold(estimate):
        return _fact(spec_cycles, has_passed=True)
    margin = _margin(estimate.rul, spec_cycles - estimate.cycle)
    if margin is None or estimate.status != "ok":
        return Spec(spec_cycles, None, None)
    leaning: Literal["pass", "fail"] = "pass" if margin > 0 else "fail"
    allowance = _LOOKS_ALLOWANCE + _LONE_ALLOWANCE / math.sqrt(1 + estimate.rul.fleet_cells)
    needed = allowance * _NORMAL.inv_cdf(confidence) * (_KEPT_SHARE if leaning == standing else 1)
    probability = min(max(_NORMAL.cdf(margin), 1 - _MOST_CERTAIN), _MOST_CERTAIN)
    return Spec(spec_cycles, round(probability, 3), leaning if abs(margin) >= needed else None)


def _fact(spec_cycles: int, has_passed: bool) -> Spec:
    return Spec(spec_cycles, float(has_passed), "pass" if has_passed else "fail")


def _reads_above_threshold(estimate: Estimate) -> bool:
    """An end of life is dated back to the first low reading, so a cell that reads low has not passed yet."""
    if estimate.soh is None or estimate.nominal_ah is None or estimate.eol_ah is None:
        return False
    return estimate.soh * estimate.nominal_ah > estimate.eol_ah


def _margin(life: Life, cycles_to_go: float) -> float | None:
    """How far the forecast lies beyond the spec, in standard deviations of log life on that side of the median."""
    if life.median is None or life.p05 is None:
        return None
    median, to_go = max(life.median, _LEAST_LIFE), max(cycles_to_go, _LEAST_LIFE)
    bound = life.p05 if to_go < median else life.p95
    if bound is None:
        return None
    deviation = abs(math.log(max(bound, _LEAST_LIFE) / median)) / Z95
    return math.log(median / to_go) / deviation if deviation else None
