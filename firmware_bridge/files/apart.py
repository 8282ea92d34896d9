"""Running a reader in a child process, with limits on its memory and time.

The libraries for workbooks and Neware's binaries load a whole file, and abort their process when memory runs out.
"""

import contextlib
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from msgspec import DecodeError, Raw, Struct, msgpack, structs

from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import encodable
from firmware_bridge.files.jobs import ITEM_TYPES, Job, failures_explained
from firmware_bridge.files.opening import Container
from firmware_bridge.files.tables.table import Progress

_LENGTH_BYTES = 4
_BATCH_ITEMS = 200
_BATCHES_AHEAD = 4
_HEARTBEAT_S = 0.2
"""How often a caller that waits is told of the progress, which is its chance to stop."""
_SHARE_OF_MACHINE = 0.5
_MEMORY_FILES = ("/sys/fs/cgroup{group}/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# The child must find this very package, and nothing in the working directory.
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from firmware_bridge.files.apart import serve; serve()"
_FEW_THREADS = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""Each thread's stack counts against the limit."""


class Task(Struct, frozen=True):
    job: Job
    path: bytes
    container: Container
    memory_bytes: int
    seconds: float


class _Report(Struct, frozen=True):
    items: list[tuple[int, Raw]]
    """Each with its place in ITEM_TYPES."""
    progress: tuple[int, int]
    is_last: bool = False
    refusal: str | None = None


def run_apart(task: Task, progress: Progress | None) -> Iterator[Any]:
    """The job's items. Only the time spent waiting for them counts."""
    task = structs.replace(task, memory_bytes=min(task.memory_bytes, _affordable_bytes()))
    reports: queue.Queue[_Report | None] = queue.Queue(_BATCHES_AHEAD)
    with _child(msgpack.encode(task), reports):
        report, waited_s = _Report([], (0, 1)), 0.0
        while not report.is_last:
            began = time.monotonic()
            try:
                news = reports.get(timeout=_HEARTBEAT_S)
            except queue.Empty:
                news = _Report([], report.progress)
            waited_s += min(time.monotonic() - began, 2 * _HEARTBEAT_S)  # A suspended machine is not waiting.
            if news is None:
                raise InputError(
                    f"it is damaged, or needs more memory than the limit of {task.memory_bytes >> 20:,} MB; "
                    "export it as text"
                )
            if waited_s > task.seconds:
                raise InputError(f"reading it takes longer than the limit of {task.seconds:,.0f} s")
            report = news
            yield from (msgpack.decode(item, type=ITEM_TYPES[kind]) for kind, item in report.items)
            if progress:
                progress(*report.progress)
    if report.refusal is not None:
        raise InputError(report.refusal)


@contextlib.contextmanager
def _child(task: bytes, reports: queue.Queue[_Report | None]) -> Iterator[None]:
    command = [sys.executable, "-P", "-c", _CHILD, *filter(None, sys.path), str(Path(__file__).parents[2])]
    pipe, silent = subprocess.PIPE, subprocess.DEVNULL
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=silent, env=os.environ | _FEW_THREADS) as child:
        listener = threading.Thread(target=_listen, args=(child, task, reports), name="file reader", daemon=True)
        listener.start()
        try:
            yield
        finally:
            child.kill()
            while listener.is_alive() and not sys.is_finalizing():
                with contextlib.suppress(queue.Empty):
                    reports.get_nowait()
                listener.join(0.01)


def _listen(child: "subprocess.Popen[bytes]", task: bytes, reports: queue.Queue[_Report | None]) -> None:
    assert child.stdin is not None
    assert child.stdout is not None
    with contextlib.suppress(OSError, ValueError, DecodeError):
        with child.stdin:
            child.stdin.write(task)
        while length := int.from_bytes(child.stdout.read(_LENGTH_BYTES)):
            reports.put(msgpack.decode(child.stdout.read(length), type=_Report))
    reports.put(None)


def _affordable_bytes() -> int:
    """A share of the machine's memory, or of the container's or service's."""
    sizes = [sys.maxsize]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _MEMORY_FILES:
        with contextlib.suppress(OSError, ValueError):
            group = Path("/proc/self/cgroup").read_text().rpartition(":")[2].strip()
            sizes.append(int(Path(name.format(group=group)).read_text()))
    return int(_SHARE_OF_MACHINE * min(sizes))


def serve() -> None:
    """The child's side. Whatever a library prints goes where errors go, and never into the reports."""
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        task = msgpack.decode(sys.stdin.buffer.read(), type=Task)
        _restrain(task)
        _report_on(task, output)


def _report_on(task: Task, output: IO[bytes]) -> None:
    items: list[tuple[int, Raw]] = []
    reached = (0, 1)

    def send(is_last: bool = False, refusal: str | None = None) -> None:
        report = msgpack.encode(_Report(items, reached, is_last, refusal))
        output.write(len(report).to_bytes(_LENGTH_BYTES) + report)
        output.flush()
        items.clear()

    def advance(done: int, total: int) -> None:
        nonlocal reached
        reached = (done, total)
        send()

    try:
        with failures_explained():
            for item in task.job.run(Path(os.fsdecode(task.path)), task.container, advance):
                items.append((ITEM_TYPES.index(type(item)), Raw(msgpack.encode(item))))
                if len(items) >= _BATCH_ITEMS:
                    send()
    except InputError as error:
        send(is_last=True, refusal=encodable(str(error)))
    else:
        send(is_last=True)


def _restrain(task: Task) -> None:
    """The limit on processor time ends a child whose parent has died."""
    if sys.platform == "win32":
        return
    import resource

    wanted = {resource.RLIMIT_DATA: task.memory_bytes, resource.RLIMIT_CPU: int(task.seconds) + 1}
    for kind, most in (wanted | {resource.RLIMIT_CORE: 0}).items():
        soft, hard = resource.getrlimit(kind)
        if soft == resource.RLIM_INFINITY or most < soft:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, hard))
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # If memory runs out all the same, this process goes.
