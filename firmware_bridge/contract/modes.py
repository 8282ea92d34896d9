"""What a cycler's name for a step says of the direction of its current."""

import re
from functools import lru_cache

from firmware_bridge.contract.records import Mode

_SPELLINGS: dict[Mode, re.Pattern[str]] = {
    "discharge": re.compile("dchg|disch|dch$|entlad|放电|^(d|dc|dv|dp|dr|dis|c[cprv]+d|dc[cprv]+|rated)$"),
    "charge": re.compile("chg|charg|cha$|laden|充电|^(c|ccc|cvc|cccvc|ratec)$"),
    "rest": re.compile("^(r|rest|resting|pau|pause|idle|ocv|wait|搁置|静置)$"),
}


@lru_cache(maxsize=1024)
def mode_of(text: str) -> Mode | None:
    """None for a name that leaves the direction open, such as `CC` or `Pulse`."""
    name = re.sub(r"[\W_]", "", text[:100].lower())
    return next((mode for mode, spelling in _SPELLINGS.items() if spelling.search(name)), None)
