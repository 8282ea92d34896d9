"""When commits fall, on a simulated clock of milliseconds."""

import pytest

from bms_prog.gateway.batch import Batch, Gathering
from firmware_bridge.contract.records import Measurement, Reading

READING = Reading("A", -1.0, time_s=0.0)
SECONDS = 60


def commits_and_served(per_second, window):
    """For a sender that lets `window` messages go unacknowledged."""
    gathering, batch, commits, served = Gathering(), None, 0, 0
    for now in (step / 1000 for step in range(1000 * SECONDS)):
        waiting = batch.arrivals if batch else 0
        for _ in range(min(int(now * per_second) - served - waiting, window - waiting)):
            batch = batch or Batch(None, now)
            batch.add([READING])
        if batch and gathering.is_due(batch, now):
            batch, commits, served = None, commits + 1, served + batch.arrivals
    return commits, served


@pytest.mark.parametrize("channels", [16, 256])
def test_steady_readings_share_about_two_commits_a_second(channels):
    assert commits_and_served(channels, window=20_000)[0] <= 2.3 * SECONDS


@pytest.mark.parametrize("window", [1, 10, 20])
def test_a_small_window_does_not_fall_behind(window):
    commits, served = commits_and_served(256, window)
    assert served >= 256 * (SECONDS - 1)
    assert commits <= 1.01 * served / window


def test_a_finished_cycle_does_not_wait():
    gathering, batch = Gathering(), Batch(None, 0.0)
    batch.add([READING])
    assert not gathering.is_due(batch, 0.0)
    batch.add([Measurement("A", 1, 1.0)])
    assert gathering.is_due(batch, 0.0)
