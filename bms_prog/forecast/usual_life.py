"""The life of cells in general. It is all there is to go on between a first check-up and the second, with no fleet."""

import math
from statistics import NormalDist

from bms_prog.forecast.consultation import Place, Quantiles
from bms_prog.forecast.signals import DEPTH

# About what public tests span: lives from 135 to 3,600 full cycles, nine times in ten.
USUAL_LIFE, USUAL_LOSS, LOG_LIFE_SD = 700.0, 0.2, 1.0
LEAST_DEPTH = 0.05
LEAST_SURVIVING = 1e-6  # so that a cell older than any still has a life

_NORMAL = NormalDist()


def usual_life(place: Place, eol_ah: float, cycles_since: float) -> Quantiles:
    """From the last reading, for a cell that has run so many cycles since. A partial cycle counts by its depth."""
    now = place.now
    margin = float(now["level_ah"] - eol_ah) / float(place.heads[place.row]["nominal_ah"])
    if margin <= 0:
        return math.nan, math.nan, math.nan
    depth = 1.0 if math.isnan(depth := float(now["signals"][DEPTH])) else max(depth, LEAST_DEPTH)
    usual = USUAL_LIFE * margin / USUAL_LOSS / depth
    surviving = max(_NORMAL.cdf(math.log(usual / cycles_since) / LOG_LIFE_SD), LEAST_SURVIVING)
    median, p05, p95 = (
        usual * math.exp(-LOG_LIFE_SD * _NORMAL.inv_cdf(longer * surviving)) for longer in (0.5, 0.95, 0.05)
    )
    return median, p05, p95
