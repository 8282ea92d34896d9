"""HTML and SVG elements. Any plain string is escaped, so users' text can only ever be text."""

import html
from collections.abc import Iterable, Sequence

from firmware_bridge.contract.text import printable


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, *children: str, **attributes: str | float) -> Markup:
    """In attributes' names, `class_` is class and `text_anchor` is text-anchor."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(value) if isinstance(value, str) else round(value, 1)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{joined(children)}</{name}>")


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else _escaped(part) for part in parts))


def users_name(name: str, remark: str = "") -> Markup:
    """Of any length, so it is the one thing in a table that may wrap."""
    return tag("span", name, tag("small", remark) if remark else "", class_="name")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", value) for value in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=kind), class_="scrolls")


def _escaped(text: str) -> str:
    return html.escape(text if text.isprintable() else printable(text))
