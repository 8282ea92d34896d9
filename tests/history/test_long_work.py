"""Input that comes while the engine is not ready, and kills in the middle of long work, change no estimate."""

import contextlib
from collections import deque

import pytest

from bms_prog.engine import Engine, Settings
from bms_prog.history import builders, recorder, rework
from bms_prog.history.corrections import SetTraits, Several
from bms_prog.history.recorder import Recorder
from bms_prog.history.steps import Bookmark
from firmware_bridge.contract.records import Notice
from tests.history.test_intake import readings
from tests.history.test_recorder import rack
from tests.support.gateway import Lab, fading, undisturbed
from tests.support.importing import load


@pytest.fixture(autouse=True)
def short_slices(monkeypatch):
    monkeypatch.setattr(recorder, "SLICE_S", 0.0)
    monkeypatch.setattr(recorder, "_FROM_INBOX_AT_ONCE", 40)
    monkeypatch.setattr(rework, "_CYCLES_AT_ONCE", 30)


def latest(lab):
    return {estimate["cell"]: estimate for estimate in lab.published("rul")}


def test_input_before_the_kernels_is_committed_and_later_used_in_order(lab):
    arrivals, has_kernels = rack(), False
    lab.feed(arrivals[:50])
    starting = Recorder(lab.connection, lab.settings, has_kernels=lambda: has_kernels)
    starting.record(deque([*arrivals[50:200], Notice("file", "caf\udce9"), Bookmark("source", b"200")]))
    starting.tidy(checkpoint=True)
    assert (starting.has_work, starting.parked, starting.store.bookmark("source")) == (False, 151, b"200")
    has_kernels = True
    for measurement in arrivals[200:203]:
        starting.work()
        starting.record(deque([measurement]))
    assert (starting.is_ready, starting.store.last_arrival()) == (False, 130)
    lab.restart()
    lab.feed(arrivals[203:])
    assert lab.published("rul") == undisturbed(arrivals)
    assert len(lab.events("file")) == 1


def test_a_fault_on_one_waiting_measurement_spares_the_others(lab, monkeypatch):
    arrivals, update = rack()[:60], Engine.update
    expected = undisturbed(arrivals[:31] + arrivals[32:])
    Recorder(lab.connection, lab.settings, has_kernels=lambda: False).record(deque(arrivals))
    monkeypatch.setattr(Engine, "update", lambda engine, m: 1 / 0 if m == arrivals[31] else update(engine, m))
    lab.restart()
    assert (lab.published("rul"), len(lab.events("fault")), lab.recorder.parked) == (expected, 1, 0)


@pytest.mark.parametrize("slices", [0, 3, 8, 10])
@pytest.mark.parametrize("cause", ["an upgrade", "a correction"])
def test_a_kill_in_the_middle_of_a_rework_changes_nothing(tmp_path, cause, slices):
    arrivals, outcomes = rack(), []
    for is_killed in (False, True):
        with contextlib.closing(Lab(tmp_path / str(is_killed))) as lab:
            lab.feed(arrivals[:250])
            if cause == "an upgrade":
                lab.settings = Settings(eol_fraction=0.75)
                lab.recorder = Recorder(lab.connection, lab.settings, has_kernels=lambda: True)
            else:
                changes = [SetTraits(cell=f"c{n}", traits={"eol_fraction": 0.75}) for n in range(4)]
                lab.recorder.submit(Several(changes).apply)
            for _ in range(1 + slices):
                lab.recorder.work()
            lab.feed(arrivals[250:270])
            lab.recorder.tidy(checkpoint=True)
            assert lab.recorder.parked == 20
            lab.restart() if is_killed else lab.recorder.catch_up()
            lab.feed(arrivals[270:])
            outcomes.append((latest(lab), [lab.recorder.store.points(lab.tests(f"c{n}")[0]) for n in range(5)]))
    assert outcomes[0] == outcomes[1]
    assert outcomes[0][0]["c0"]["eol_ah"] == 1.5


@pytest.mark.parametrize("is_killed", [False, True])
def test_other_cells_are_served_while_imported_tests_are_reworked(lab, is_killed):
    running = fading(range(1, 31))
    load(lab, rack())
    lab.recorder.submit(Several([SetTraits(cell=f"c{n}", traits={"group": "x"}) for n in range(5)]).apply)
    for _ in range(9):
        lab.recorder.work()
    lab.feed([*running[:10], *running[11:], running[10]])
    assert lab.recorder.roster.is_rework_due
    assert lab.published("rul")[-1] == undisturbed(running)[-1]
    lab.restart() if is_killed else lab.recorder.catch_up()
    engine = lab.recorder.roster.engine
    assert (engine.cells(), len(engine.fleet("nmc")), lab.events("fault")) == ([("local", "A")], 5, [])


@pytest.mark.parametrize("journal_readings", [70, 10_000])
def test_raw_readings_survive_a_kill_after_any_commit(tmp_path, monkeypatch, journal_readings):
    monkeypatch.setattr(builders, "JOURNAL_READINGS", journal_readings)
    monkeypatch.setattr(builders, "_READINGS_PER_STATE", 1)
    samples = list(readings(4))
    with contextlib.closing(Lab(tmp_path / "calm")) as calm, contextlib.closing(Lab(tmp_path / "killed")) as killed:
        calm.feed(samples)
        for first in range(0, len(samples), 25):
            killed.feed(samples[first : first + 25])
            killed.restart()
        assert killed.records() == calm.records() != [[]]
        [(batches,)] = killed.connection.execute("SELECT count(*) FROM readings")
        assert batches == (20 if journal_readings > len(samples) else 2)
