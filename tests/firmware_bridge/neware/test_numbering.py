"""Whenever the gateway joins a test, and however the BTS counts, the cycles have the step layer's numbers."""

import msgspec
import pytest

from tests.support.neware import FakeTest
from tests.support.neware_follower import Following

FADE = [1.0, 0.98, 0.96, 0.94]
ROWS_A_CYCLE = 30


@pytest.mark.parametrize("rows_count_from", [0, 1])
@pytest.mark.parametrize(
    "keys",
    [{}, {"history_rows": 20}, {"history_rows": 1000}, {"layer_has_running_step": False}, {"knows_step_layer": False}],
    ids=str,
)
def test_joining_at_any_row(rows_count_from, keys):
    for joined_at in range(1, 2 * ROWS_A_CYCLE, 4):
        test = FakeTest(1, "A").cycles(FADE).run_to(joined_at)
        following = Following(test, rows_count_from=rows_count_from, **keys)
        following.poll()
        following.restart()
        test.finish()
        assert following.poll() == list(enumerate(FADE, 1)), joined_at
        assert not following.sink.notices("numbering")


@pytest.mark.parametrize("rows_count_from", [0, 1])
@pytest.mark.parametrize("stored", range(ROWS_A_CYCLE + 3, 2 * ROWS_A_CYCLE + 4, 6))
def test_a_bookmark_of_the_first_release_resumes(rows_count_from, stored):
    test = FakeTest(1, "A").cycles(FADE).run_to(stored)
    following = Following(test, rows_count_from=rows_count_from)
    following.poll()
    place = msgspec.json.decode(following.saved)
    del place["cycle_shift"], place["history_end"]
    following.saved = msgspec.json.encode(place)
    following.restart()
    test.finish()
    assert following.poll() == list(enumerate(FADE, 1))


def test_only_the_start_of_a_long_history_is_read_row_by_row():
    following = Following(FakeTest(1, "A", rows_per_step=100).cycles(FADE), history_rows=750)
    assert following.poll() == list(enumerate(FADE, 1))
    assert 800 <= following.bts.rows_sent <= 902
