"""A chart with two linear axes, as inline SVG."""

import math
from collections.abc import Iterable, Sequence

from bms_prog.studies.report.markup import Markup, tag

Span = tuple[float, float]

_WIDTH, _HEIGHT = 360, 240
_LEFT, _RIGHT, _TOP, _BOTTOM = 38, 14, 14, 34
_MOST_TICKS = 6


class Chart:
    """Cycles run along it, and a share up it. Whatever lies outside the spans is cut off."""

    def __init__(self, last_cycle: float, shares: Span) -> None:
        self._cycles, self._shares = (0.0, max(last_cycle, 1.0)), shares
        self._marks: list[Markup] = []
        self._labels: list[Markup] = []

    def line(self, cycles: Sequence[float], shares: Sequence[float], style: str) -> None:
        self._marks.append(tag("polyline", points=self._points(zip(cycles, shares, strict=True)), class_=style))

    def band(self, cycles: Sequence[float], low: Sequence[float], high: Sequence[float], style: str) -> None:
        outline = [*zip(cycles, low, strict=True), *reversed(list(zip(cycles, high, strict=True)))]
        self._marks.append(tag("polygon", points=self._points(outline), class_=f"band {style}"))

    def mark_cycle(self, cycle: float, label: str) -> None:
        self.line([cycle, cycle], self._shares, "guide")
        self._labels.append(tag("text", label, x=self._x(cycle), y=_TOP - 4, text_anchor="middle"))

    def mark_share(self, share: float, label: str) -> None:
        self.line(self._cycles, [share, share], "guide")
        self._labels.append(tag("text", label, x=_LEFT + 4, y=self._y(share) - 3))

    def svg(self, description: str) -> Markup:
        right, bottom, frame = _WIDTH - _RIGHT, _HEIGHT - _BOTTOM, []
        for cycle in ticks(self._cycles):
            x = self._x(cycle)
            frame.append(tag("line", x1=x, x2=x, y1=_TOP, y2=bottom, class_="grid"))
            frame.append(tag("text", f"{cycle:,.10g}", x=x, y=bottom + 13, text_anchor="middle"))
        for share in ticks(self._shares):
            y = self._y(share)
            frame.append(tag("line", x1=_LEFT, x2=right, y1=y, y2=y, class_="grid"))
            frame.append(tag("text", f"{share:.0%}", x=_LEFT - 4, y=y + 3, text_anchor="end"))
        frame.append(tag("text", "cycle", x=(_LEFT + right) / 2, y=_HEIGHT - 6, text_anchor="middle"))
        width, height = right - _LEFT, bottom - _TOP
        window = f"{_LEFT} {_TOP} {width} {height}"
        plot = tag("svg", *self._marks, x=_LEFT, y=_TOP, width=width, height=height, viewBox=window)
        whole = f"0 0 {_WIDTH} {_HEIGHT}"
        return tag("svg", *frame, plot, *self._labels, viewBox=whole, role="img", aria_label=description)

    def _points(self, points: Iterable[Span]) -> str:
        return " ".join(f"{self._x(cycle):.1f},{self._y(share):.1f}" for cycle, share in points)

    def _x(self, cycle: float) -> float:
        return _LEFT + (_WIDTH - _LEFT - _RIGHT) * cycle / self._cycles[1]

    def _y(self, share: float) -> float:
        low, high = self._shares
        return _TOP + (_HEIGHT - _TOP - _BOTTOM) * (high - share) / (high - low)


def ticks(span: Span) -> list[float]:
    """Round numbers within it."""
    low, high = span
    power = 10 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    step = next(power * times for times in (1, 2, 5, 10) if power * times * _MOST_TICKS >= high - low)
    return [step * at for at in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def range_bar(low: float, value: float | None, high: float | None, guide: float | None = None) -> Markup:
    """An interval for a table's row, in shares of the column's width. An open end runs off it."""

    def at(share: float) -> str:
        return f"{min(share, 1.0):.1%}"

    marks = [tag("line", x1=at(guide), x2=at(guide), y1=0, y2="100%", class_="guide")] if guide else []
    style = "reach open" if high is None else "reach"
    marks.append(tag("line", x1=at(low), x2=at(1.0 if high is None else high), y1="50%", y2="50%", class_=style))
    if value is not None and value <= 1:
        marks.append(tag("circle", cx=at(value), cy="50%", r=3))
    return tag("svg", *marks, class_="bar", aria_hidden="true")
