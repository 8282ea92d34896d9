"""What a cycler's name for a step says of the direction of its current."""

import re
from functools import lru_cache

from firmware_bridge.contract.records import Mode

_SPELLINGS: dict[Mode, re.Pattern[str]] = {
    "discharge": re.compile(
        "dchr?g|disch|dch$|entlad|放[电電]|방전|^(d|dc|dv|dp|dr|dis|c[cprv]+d|dc[cprv]+|dc?rate|rated)$"
    ),
    "charge": re.compile("chr?g|charg|cha$|laden|充[电電]|충전|^(c|ccc|cvc|cccvc|ccccv|c(c|ccv)?rate|ratec)$"),
    "rest": re.compile("^(r|rest|resting|pau|pause|idle|still|ocv|wait|[搁擱静靜]置|休息|휴지)$"),
}


@lru_cache(maxsize=1024)
def mode_of(text: str) -> Mode | None:
    """None for a name that leaves the direction open, such as `CC` or `Pulse`."""
    name = re.sub(r"[\W_]", "", text[:100].lower())
    return next((mode for mode, spelling in _SPELLINGS.items() if spelling.search(name)), None)
