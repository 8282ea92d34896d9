import contextlib
import os
import pty
import re
import signal
import subprocess
import sys
import termios
from itertools import product, takewhile

import pytest

from bms_prog.engine import Engine
from bms_prog.simulation.lab import simulate_lab
from bms_prog.simulation.rack import START
from bms_prog.studies.cells import StudiedCell
from bms_prog.studies.groups import compare_groups
from tests.support.waiting import is_listening, wait_until
from tests.support.web import fetch

DEMO = [sys.executable, "-m", "bms_prog", "demo"]
DAY_S = 86_400


def read_until(terminal, pattern):
    seen = b""
    while not re.search(pattern, text := re.sub(r"\x1b\[[\d;?]*\w", "", seen.decode(errors="replace")), re.DOTALL):
        seen += os.read(terminal, 65_536)
    return text


@contextlib.contextmanager
def demo_on_a_terminal(scratch):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    environment = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
    environment |= {"TERM": "xterm", "TMPDIR": str(scratch)}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen([*DEMO, "--http", "127.0.0.1:0"], env=environment, process_group=0, **streams) as demo:
        os.close(theirs)
        try:
            yield demo, ours
        finally:
            demo.kill()
            os.close(ours)


def test_piped_output_is_plain_and_repeats():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    with subprocess.Popen([*DEMO, "--http", "off"], stdout=subprocess.PIPE, text=True, env=environment) as demo:
        text = ""
        try:
            while not re.search(r"ch15-1 .*\d+ +\d+\.\d%", text):
                text += next(demo.stdout)
        finally:
            demo.terminate()
        text += demo.stdout.read()
    assert demo.returncode == 0
    assert text.count("Simulated cells") >= 2
    assert "\x1b" not in text
    assert "Page" not in text


def test_it_ends_by_itself_when_given_a_time():
    demo = subprocess.run([*DEMO, "--seconds", "0.1", "--http", "off"], capture_output=True, text=True)
    assert demo.returncode == 0, demo.stderr
    assert "Simulated cells" in demo.stdout


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_terminal_gets_a_live_table_and_a_page_and_stopping_leaves_nothing(tmp_path, stop):
    with demo_on_a_terminal(tmp_path) as (demo, terminal):
        text = read_until(terminal, r"\d+ to \d+.*ch15-1.*Simulated cells")
        frame = text.split("Simulated cells")[-2].splitlines()
        assert len(frame) < 24
        assert "…" not in "".join(frame)
        url = re.search(r"Page: (http\S+)#edit=\S+", "\n".join(frame))[1]
        assert len(fetch(url, "/api/cells").json()) == 15
        assert fetch(url, "/page/rack").json()["note"] == "Simulated cells"
        os.killpg(demo.pid, stop)
        last_words = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(terminal, 65_536):
                last_words += chunk
        assert demo.wait() == 0
    assert not re.search(b"Traceback|ERROR|WARNING", last_words)
    for port in set(re.findall(r"127\.0\.0\.1:(\d+)", text)):
        wait_until(lambda port=port: not is_listening(port))
    assert list(tmp_path.iterdir()) == []


def test_the_first_minute_shows_verdicts_reasons_and_a_clear_comparison():
    """The demo runs a day every second."""
    engine, verdicts, kinds, explained = Engine(), {}, set(), False
    for measurement in takewhile(lambda m: m.timestamp < START + 45 * DAY_S, simulate_lab(cells_per_channel=2)):
        estimate = engine.update(measurement).estimate
        kinds.add((estimate.life_basis, estimate.cycle_kind))
        if estimate.spec.verdict and estimate.spec.probability not in (0, 1):
            verdicts.setdefault(estimate.cell, (estimate.group, estimate.spec.verdict))
            explained = explained or bool(engine.explain(estimate.rig, estimate.cell))
    assert {("design-A", "pass"), ("design-B", "fail")} <= set(verdicts.values())
    assert kinds >= set(product(("ageing", "checkup"), repeat=2))
    assert explained
    cells = [StudiedCell(name, engine.estimate(rig, name)) for rig, name in engine.cells()]
    differences = {(each.longer, each.shorter): each for each in compare_groups(cells).differences}
    assert differences["design-A", "design-B"].ratio.low > 1
    assert any(cell.state == "running" and not cell.estimate.spec.verdict for cell in cells), "for the timeline"
