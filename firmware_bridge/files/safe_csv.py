"""Text that a spreadsheet will not run as a formula, and the way back. `unprotect(protect(text)) == text`."""

from firmware_bridge.files.names import tidy_name

_FORMULA_STARTS = ("=", "+", "-", "@")


def protect(text: str) -> str:
    """Put an apostrophe before a formula, and before text that a reader would trim or tidy."""
    return "'" + text if _needs_apostrophe(text) else text


def unprotect(field: str) -> str:
    """The text that a CSV field stands for: without the apostrophe that `protect` added, or else trimmed."""
    field = field.lstrip()
    return field[1:] if field.startswith("'") and _needs_apostrophe(field[1:]) else field.rstrip()


def clean_name(field: str) -> str:
    """The name in a field of a table. One that `protect` has marked is meant to the letter."""
    name = unprotect(field)
    return name if field.lstrip() == "'" + name else tidy_name(name)


def _needs_apostrophe(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != tidy_name(bare)
