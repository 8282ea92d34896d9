"""Write fitted constants as the source file that ships."""

import textwrap
from pathlib import Path

from bms_prog.forecast import constants
from bms_prog.kernels import Boxed, Record

INDENT, LINE_LENGTH = "    ", 120
HEADER = '''"""The forecast's fitted constants, in the layout of `fitted`. Written by `python -m bms_prog.training`."""

# fmt: off
'''


def write_constants(fitted: Boxed, path: Path = Path(constants.__file__)) -> None:
    path.write_text(f"{HEADER}VALUES = {_source(fitted[0], '')}\n", encoding="utf-8")


def _source(value: Record, indent: str) -> str:
    inner = indent + INDENT
    if value.dtype.names:
        fields = "".join(f'{inner}"{name}": {_source(value[name], inner)},\n' for name in value.dtype.names)
        return f"{{\n{fields}{indent}}}"
    numbers = " ".join(f"{round(number, 5):.4g}," for number in value.ravel())
    lines = textwrap.fill(numbers, LINE_LENGTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False)
    return f"(\n{lines}\n{indent})"
