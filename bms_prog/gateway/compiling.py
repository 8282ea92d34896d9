"""Gets the kernels ready. The compiler never gives its memory back, so where it can it works in a child process."""

import os
import subprocess
import sys

from bms_prog.engine import can_cache, is_compiled, warm_up

_FILL_CACHE = "from bms_prog.engine import warm_up; warm_up()"


class Kernels:
    """`load` runs on a thread of its own, while the gateway already takes input."""

    def __init__(self) -> None:
        self.are_loaded = False
        self.must_compile = not is_compiled()
        self._compiler: subprocess.Popen[bytes] | None = None
        self._is_cancelled = False
        if self.must_compile and can_cache():
            # The child must import the very files that we did. If it fails, compiling here shows why.
            self._compiler = subprocess.Popen(
                [sys.executable, "-P", "-c", _FILL_CACHE],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )

    def load(self) -> None:
        if self._compiler:
            self._compiler.wait()
        if not self._is_cancelled:
            warm_up()
            self.are_loaded = True

    def close(self) -> None:
        self._is_cancelled = True
        if self._compiler:
            self._compiler.kill()
            self._compiler.wait()
