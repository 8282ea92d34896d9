"""Users' and devices' text on its way to a terminal, a log or a store."""

import logging
from collections.abc import Sequence

_NAMES_SHOWN = 5


def printable(text: str) -> str:
    """Anything that a terminal would obey is written as an escape."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def encodable(text: str) -> str:
    """A file's name need not be valid Unicode, but keys and events must be."""
    return text.encode(errors="backslashreplace").decode()


def some_names(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


class _PrintableFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def log_to_stderr() -> None:
    """One line for each message, whatever a cell is called. A traceback keeps its lines."""
    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
