import contextlib
import os
import pty
import re
import signal
import subprocess
import sys
import termios
from statistics import median

import pytest

from bms_prog.engine import Engine
from bms_prog.simulation.rack import START, simulate_rack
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
        url = re.search(r"Page: (http\S+)", text)[1]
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


def test_within_a_minute_cells_finish_and_the_intervals_of_the_rest_narrow():
    """The demo runs a day every second."""
    engine, before, after, finished = Engine(), [], [], set()
    for measurement in simulate_rack():
        day = (measurement.timestamp - START) / DAY_S
        estimate = engine.update(measurement).estimate
        rul = estimate.rul
        if estimate.status == "end_of_life" and day < 50:
            finished.add(estimate.cell)
        elif estimate.status == "ok" and rul.p95 and rul.p05 and day < 60:
            (after if len(finished) > 5 else before if not finished else []).append(rul)
    assert 5 < len(finished) < 15
    assert any(rul.basis == "fleet" for rul in after)
    assert median(rul.p95 - rul.p05 for rul in after) < median(rul.p95 - rul.p05 for rul in before) / 3
