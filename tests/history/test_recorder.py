"""Restarts, a full disk and faults of our own leave the estimates as they would have been."""

import contextlib
import sqlite3
from collections import deque

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bms_prog.engine import Engine, Settings
from bms_prog.history import roster
from bms_prog.history.steps import Bookmark, Lesson
from tests.support.gateway import Lab, fading, undisturbed


def rack():
    """Simulated cells of one type, of which the first finish while the others run."""
    cells = [
        fading(range(1, 61), f"c{n}", fade_ah=0.012 - 0.001 * n, cell_type="nmc", nominal_ah=2.0) for n in range(5)
    ]
    return [measurement for cycle in zip(*cells, strict=True) for measurement in cycle]


@settings(max_examples=15)
@given(st.lists(st.integers(1, 299), min_size=1, max_size=4, unique=True), st.sampled_from([7, 100, 10_000]))
def test_a_kill_after_any_commit_changes_no_estimate(tmp_path_factory, kills, checkpoint_every):
    arrivals = rack()
    arrivals.insert(200, arrivals.pop(52))
    with (
        pytest.MonkeyPatch.context() as patch,
        contextlib.closing(Lab(tmp_path_factory.mktemp("calm"))) as calm,
        contextlib.closing(Lab(tmp_path_factory.mktemp("killed"))) as killed,
    ):
        calm.feed(arrivals)
        patch.setattr(roster, "CHECKPOINT_EVERY", checkpoint_every)
        done = 0
        for kill in [*sorted(kills), len(arrivals)]:
            killed.feed(arrivals[max(0, done - 5) : kill])
            killed.restart()
            done = kill
        assert killed.published("rul") == calm.published("rul")
        assert killed.published("event") == calm.published("event")


def test_the_engine_is_saved_only_now_and_then(lab):
    lab.feed(rack())
    assert list(lab.recorder.store.engine_parts()) == []
    lab.recorder.tidy(checkpoint=True)
    assert len(list(lab.recorder.store.engine_parts())) == 5


def test_other_settings_rebuild_from_the_measurements(lab):
    cycles = fading(range(1, 32))
    lab.feed(cycles[:30])
    lab.settings = Settings(eol_ah=1.1)
    lab.restart()
    lab.feed(cycles[30:])
    assert lab.published("rul")[30:] == undisturbed(cycles, lab.settings)[29:]


def test_a_damaged_cache_is_rebuilt(lab):
    cycles = fading(range(1, 32))
    lab.feed(cycles[:30])
    lab.recorder.tidy(checkpoint=True)
    lab.connection.execute("UPDATE engine SET part = x'00'")
    lab.restart()
    lab.feed(cycles[30:])
    assert lab.published("rul")[-1] == undisturbed(cycles)[-1]


def test_a_full_disk_stores_nothing_and_the_retry_counts_nothing_twice(lab):
    arrivals = rack()
    lab.feed(arrivals[:50])
    lab.connection.execute("PRAGMA max_page_count = 1")
    steps = deque([*arrivals[50:], Bookmark("source", b"end")])
    for _ in range(2):
        with pytest.raises(sqlite3.OperationalError, match="full"):
            lab.recorder.record(steps)
    assert (len(steps), lab.recorder.store.last_arrival(), lab.recorder.store.bookmark("source")) == (251, 50, None)
    lab.connection.execute("PRAGMA max_page_count = 1000000")
    lab.recorder.record(steps)
    assert lab.published("rul") == undisturbed(arrivals)
    assert lab.recorder.counters.measurements == 300
    assert lab.recorder.store.bookmark("source") == b"end"


def test_a_fault_on_one_measurement_spares_the_others(lab, monkeypatch):
    arrivals = rack()[:60]
    cursed = arrivals[31]
    expected = undisturbed(arrivals[:31] + arrivals[32:])
    update = Engine.update

    def failing(engine, measurement):
        result = update(engine, measurement)
        if measurement == cursed:
            raise ZeroDivisionError
        return result

    monkeypatch.setattr(Engine, "update", failing)
    lab.feed(arrivals)
    assert lab.published("rul") == expected
    [fault] = lab.events("fault")
    assert fault["cell"] == cursed.cell
    assert str(cursed.capacity_ah) in fault["message"]


def test_another_gateways_summary_lasts_until_it_is_withdrawn(lab):
    teacher = Engine()
    for measurement in rack()[::5]:
        teacher.update(measurement)
    summary = msgspec.json.encode(teacher.summary("local", "c0"))
    lab.feed([Lesson("east", "x", summary), Lesson("west", "x", summary), Lesson("west", "y", b'{"cycles": 3}')])
    assert "gateway west was refused" in lab.events("rejected")[0]["message"]
    for lab.settings in (Settings(), Settings(warn_cycles=5)):
        lab.restart()
        assert len(lab.recorder.roster.engine.fleet("nmc")) == 1
    lab.feed([Lesson("east", "x", b"")])
    assert len(lab.recorder.roster.engine.fleet("nmc")) == 1
    lab.feed([Lesson("west", "x", b"")])
    assert lab.recorder.roster.engine.fleet("nmc") == []
