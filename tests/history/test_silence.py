"""Whether a channel is busy, stopped or free."""

import json
import time

import pytest
from msgspec.structs import replace

from bms_prog.history.steps import Lull
from firmware_bridge.contract.records import Reading
from tests.support.command import cli
from tests.support.gateway import HOUR_S, START, fading

WEEK_S = 168 * HOUR_S


class Clock:
    def __init__(self, lab):
        self.lab, self.now = lab, START

    def cycle(self, measurements, lag_s=0.0):
        """Each arrives at its own time, on a clock that is so far ahead."""
        for measurement in measurements:
            self.wait(measurement.timestamp + lag_s - self.now - 1)
            self.lab.feed([measurement])

    def wait(self, seconds, listening_s=WEEK_S):
        self.now += seconds
        self.lab.feed([Lull(listening_s)])


@pytest.fixture
def clock(lab, monkeypatch):
    clock = Clock(lab)
    monkeypatch.setattr(time, "time", lambda: clock.now)
    return clock


def status(lab):
    return json.loads(cli("status", "--format", "json", "--state", lab.state).stdout)[0]


@pytest.mark.parametrize("lag_s", [0.0, 100 * WEEK_S])
def test_a_cycler_that_falls_silent_is_told_of_once_whatever_its_clock_says(lab, clock, lag_s):
    cycles = fading(range(1, 33), start_time=START)
    clock.cycle(cycles[:30], lag_s)
    clock.wait(2.9 * HOUR_S)
    assert (lab.events("stopped"), status(lab)["activity"]) == ([], "busy")
    assert status(lab)["eol_date"]
    clock.wait(0.2 * HOUR_S)
    lab.restart()
    clock.wait(HOUR_S)
    assert [event["cycle"] for event in lab.events("stopped")] == [30]
    assert (status(lab)["activity"], status(lab)["eol_date"]) == ("stopped", None)
    assert "STOPPED" in cli("status", "--state", lab.state).stdout
    lab.feed(cycles[30:31])
    assert status(lab)["activity"] == "busy"


def test_a_file_whose_last_cycle_is_weeks_old_has_stopped(lab, clock):
    clock.now = START + 3 * WEEK_S + 30 * HOUR_S
    lab.feed(fading(range(1, 31), start_time=START))
    clock.now += 11
    row = next(line for line in cli("status", "--state", lab.state).stdout.splitlines() if line.startswith("A "))
    assert "STOPPED" in row
    assert "21 d ago" in row
    assert "2023-" not in row
    clock.wait(0, listening_s=11)
    assert "since 2023-11-16 04:13 UTC" in lab.events("stopped")[0]["message"]


def test_nobody_is_called_for_the_time_that_the_gateway_was_away(lab, clock):
    clock.cycle(fading(range(1, 11), start_time=START))
    clock.wait(WEEK_S, listening_s=HOUR_S)
    assert (lab.events("stopped"), status(lab)["activity"]) == ([], "stopped")
    clock.wait(HOUR_S, listening_s=2 * HOUR_S)
    assert len(lab.events("stopped")) == 1


def test_a_slow_cycle_is_no_stop_while_a_current_flows_or_once_it_is_known(lab, clock):
    cycles = fading(range(1, 41), start_time=START)
    clock.cycle(cycles[:10])
    for hour in range(20):
        lab.feed([Reading("A", 0.1, voltage_v=3.5, time_s=hour * HOUR_S)])
        clock.wait(HOUR_S)
    lab.feed([replace(cycles[10], timestamp=clock.now, cycle_kind="checkup")])
    clock.cycle(replace(cycle, timestamp=cycle.timestamp + 20 * HOUR_S) for cycle in cycles[11:])
    clock.wait(25 * HOUR_S)
    assert lab.events("stopped") == []


def test_a_nightly_export_raises_two_false_alarms_and_then_only_the_true_one(lab, clock):
    for day in range(6):
        clock.wait(24 * HOUR_S)
        lab.feed(fading(range(24 * day, 24 * day + 24), fade_ah=0.0001, start_time=START))
    assert len(lab.events("stopped")) == 2
    clock.wait(48 * HOUR_S)
    assert len(lab.events("stopped")) == 3


def test_a_finished_channel_is_free_until_its_counter_restarts(lab, clock):
    lab.feed(fading(range(1, 31), fade_ah=0.02, nominal_ah=2.0, start_time=START - 30 * HOUR_S))
    clock.wait(WEEK_S)
    assert (status(lab)["activity"], lab.events("stopped")) == ("free", [])
    clock.cycle(fading(range(1, 11), start_time=clock.now))
    assert (status(lab)["activity"], len(lab.events("restart")), lab.events("stopped")) == ("busy", 1, [])
