from datetime import UTC

import pytest

from firmware_bridge.neware.settings import NewareSettings
from firmware_bridge.neware.source import NewareSource
from firmware_bridge.neware.transport import READ_COMMANDS
from tests.support.devices import MemorySink, running
from tests.support.neware import START, FakeBts, FakeTest
from tests.support.waiting import free_port, wait_until

FADE = [1.0, 0.98, 0.96, 0.94, 0.92]
ROWS_A_CYCLE = 30
IN_THE_SECOND_DISCHARGE_STEP = 21


def source_for(port, **settings):
    return NewareSource(NewareSettings("127.0.0.1", port, **{"poll_s": 0.01, "history_rows": 0, **settings}), "rack")


def history(sink, cell):
    return [(m.cycle, round(m.capacity_ah, 6)) for m in sink.measurements if m.cell == cell]


def numbered(capacities_ah, first=1):
    return list(enumerate(capacities_ah, first))


def read_all(test, history_rows=0, **quirks):
    with FakeBts({"21-1-1": [test]}, **quirks) as bts, running(source_for(bts.port, history_rows=history_rows)) as sink:
        bts.wait_for_a_whole_poll()
    return sink


@pytest.mark.parametrize(
    "quirks",
    [
        {},
        {"terminator": b"\r\n#\r\n", "misspells": False},
        {"encoding": "gbk", "dribbles": True},
        {"dribbles": True},
        {"rows_count_from": 0},
        {"wrong_subdevid": True, "wrong_count": True},
        {"layer_has_running_step": False},
        {"layer_cap": slice(7)},
        {"layer_cap": slice(-7, None)},
        *({"knows_step_layer": False, "refusal": refusal} for refusal in ("error", "empty", "close", "silence")),
        {"over_long_page": "refused"},
    ],
    ids=str,
)
def test_catches_up_and_then_follows(quirks):
    live = FakeTest(2**31 + 7, "电池&007").cycles(FADE).run_to(2 * ROWS_A_CYCLE + IN_THE_SECOND_DISCHARGE_STEP)
    channels = {"21-1-5": [FakeTest(3, "007").cycles([2.0, 1.9])], "21-2-5": [live], "21-2-6": []}
    timeout_s = 1 if quirks.get("refusal") == "silence" else 60
    with FakeBts(channels, **quirks) as bts, running(source_for(bts.port, timeout_s=timeout_s)) as sink:
        sink.wait_for(4)
        bts.wait_for_a_whole_poll()
        assert history(sink, "电池&007") == numbered(FADE[:2])
        for stored in range(live.stored, len(live.rows), 11):
            live.run_to(stored)
            bts.wait_for_a_whole_poll()
        live.finish()
        sink.wait_for(7)
        bts.wait_for_a_whole_poll()
    assert history(sink, "电池&007") == numbered(FADE) and history(sink, "007") == numbered([2.0, 1.9])
    assert set(bts.commands) <= READ_COMMANDS and len(sink.notices("new_test")) == 2


def test_history_takes_few_rows_and_gives_what_every_row_would():
    def long_test():
        return FakeTest(1, "A", rows_per_step=100).cycles(FADE)

    with FakeBts({"21-1-1": [long_test()]}) as bts, running(source_for(bts.port)) as sink:
        bts.wait_for_a_whole_poll()
    assert bts.rows_sent <= 102 and len(bts.connections) == 1
    for by_step, by_row in zip(
        sink.measurements, read_all(long_test(), knows_step_layer=False).wait_for(5), strict=True
    ):
        assert (by_step.cycle, by_step.capacity_ah, by_step.c_rate) == (by_row.cycle, by_row.capacity_ah, by_row.c_rate)
        assert by_step.timestamp == pytest.approx(by_row.timestamp, abs=2)
        assert by_step.rest_s == pytest.approx(by_row.rest_s, abs=2)
    first, second = sink.measurements[:2]
    assert first.rig == "rack" and first.timestamp == START.replace(tzinfo=UTC).timestamp() + 3600 + 600
    assert second.rest_s == pytest.approx(600 + 0.98 * 3600 + 600)


def test_a_cycle_is_published_in_the_rest_that_follows_it():
    test = FakeTest(1, "A").cycles(FADE).run_to(3 * ROWS_A_CYCLE - 2)
    assert history(read_all(test), "A") == numbered(FADE[:3])


@pytest.mark.parametrize(("cycle_ids", "first"), [(range(5), 0), ([1] * 5, 1), ([1, 1, 2, 2, 3], 1)], ids=str)
def test_cycle_ids_that_start_at_zero_or_stick(cycle_ids, first):
    assert history(read_all(FakeTest(1, "A").cycles(FADE, cycle_ids)), "A") == numbered(FADE, first)


def test_a_coin_cell_is_not_read_from_the_rounded_status():
    sink = read_all(FakeTest(1, "coin").cycles([0.002606, 0.002598], current_a=0.000295))
    assert history(sink, "coin") == numbered([0.002606, 0.002598])


def test_charge_pulses_in_a_driving_profile_are_not_cycles():
    test = FakeTest(1, "A")
    for cycle_id in (1, 2):
        test.step("cccv", 0.8, step_id=1, cycle_id=cycle_id)
        for _ in range(20):
            test.step("dc", 0.05, step_id=2, cycle_id=cycle_id).step("cc", 0.005, step_id=3, cycle_id=cycle_id)
    assert history(read_all(test), "A") == numbered([1.0, 1.0])


@pytest.mark.parametrize("state", ["stop", "pause", "protect"])
def test_a_test_that_is_resumed_in_mid_discharge_gives_one_whole_cycle(state):
    test = FakeTest(1, "A").cycles(FADE).run_to(ROWS_A_CYCLE + 15, state)
    with FakeBts({"21-1-1": [test]}) as bts, running(source_for(bts.port)) as sink:
        bts.wait_for_a_whole_poll()
        test.finish()
        sink.wait_for(5)
    assert history(sink, "A") == numbered(FADE)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("barcodes", "names"),
    [(("A", "B"), ("A", "B")), (("A", "A"), ("A", "A-test8")), (("", ""), ("21-1-1-test7", "21-1-1-test8"))],
)
def test_a_new_test_is_a_new_cell_and_the_old_one_is_read_to_its_end(barcodes, names, restart):
    old, new = FakeTest(7, barcodes[0]).cycles(FADE).run_to(40), FakeTest(8, barcodes[1]).cycles([3.0] * 9)
    with FakeBts({"21-1-1": [old]}) as bts:

        def replace_the_test():
            bts.channels["21-1-1"] = [old, new]
            old.finish()

        with running(source_for(bts.port)) as sink:
            sink.wait_for(1)
            if not restart:
                replace_the_test()
                sink.wait_for(14)
        replace_the_test()
        with running(source_for(bts.port), sink):
            sink.wait_for(14)
            bts.wait_for_a_whole_poll()
    assert history(sink, names[0]) == numbered(FADE) and history(sink, names[1]) == numbered([3.0] * 9)


def test_a_bts_that_only_knows_the_current_test_does_not_mix_it_into_the_old():
    old = FakeTest(7, "A").cycles(FADE).run_to(ROWS_A_CYCLE + 15)
    with FakeBts({"21-1-1": [old]}, keeps_old_tests=False) as bts, running(source_for(bts.port)) as sink:
        bts.wait_for_a_whole_poll()
        bts.channels["21-1-1"] = [FakeTest(8, "B").cycles([3.0] * 9)]
        sink.wait_for(10)
    assert history(sink, "A") == numbered(FADE[:1]) and history(sink, "B") == numbered([3.0] * 9)
    assert "'A' ends at its row 45" in sink.notices("new_test")[1].message


def test_a_test_that_starts_between_two_requests_gets_its_own_barcode():
    with FakeBts({"21-1-1": [FakeTest(7, "A").cycles(FADE)]}) as bts:

        def start_after_the_first_inquire(command):
            if command == "inquiredf" and "inquire" in bts.commands:
                bts.channels["21-1-1"] = [new]

        new, bts.before_command = FakeTest(8, "B").cycles([3.0]), start_after_the_first_inquire
        with running(source_for(bts.port)) as sink:
            assert [m.cell for m in sink.wait_for(1)] == ["B"]


def test_one_barcode_on_two_channels_gives_two_cells():
    channels = {f"21-1-{number}": [FakeTest(7, "A").cycles([number])] for number in (1, 2, 3)}
    with FakeBts(channels) as bts, running(source_for(bts.port)) as sink:
        assert [m.cell for m in sink.wait_for(3)] == ["A", "A-test7", "A-test7-2"]


def test_reconnects_and_notices_a_new_database_that_repeats_an_id():
    port, sink = free_port(), MemorySink()
    source = source_for(port)
    with running(source, sink):
        wait_until(lambda: "is BTS Client running" in source.status().detail)
        with FakeBts({"21-1-1": [FakeTest(1, "A").cycles(FADE[:2])]}, port):
            sink.wait_for(2)
        wait_until(lambda: not source.status().connected)
        other = FakeTest(1, "A")
        other.elapsed_s = 1e6
        with FakeBts({"21-1-1": [other.cycles([3.0] * 4)]}, port):
            sink.wait_for(6)
    assert history(sink, "A") == numbered(FADE[:2]) and history(sink, "A-test1") == numbered([3.0] * 4)
    assert len(sink.notices("source_back")) == 2


def test_a_restart_at_any_point_gives_each_cycle_once():
    test, sink = FakeTest(1, "A").cycles(FADE), MemorySink()
    with FakeBts({"21-1-1": [test]}) as bts:
        for stored in [*range(1, len(test.rows), 13), None, None]:
            test.finish() if stored is None else test.run_to(stored)
            with running(source_for(bts.port), sink):
                bts.wait_for_a_whole_poll()
    assert history(sink, "A") == numbered(FADE) and len(sink.notices("new_test")) == 1


def test_a_connection_closed_for_idling_is_no_outage():
    with FakeBts({"21-1-1": []}) as bts, running(source_for(bts.port)) as sink:
        bts.wait_for_a_whole_poll()
        bts.hang_up()
        bts.wait_for_a_whole_poll()
        assert bts.commands.count("connect") == 2
    assert sink.records == []


@pytest.mark.parametrize("refusal", ["error", "empty", "close", "silence"])
def test_an_unreadable_channel_is_reported_once_and_the_others_are_read(refusal):
    channels = {"21-1-1": [FakeTest(1, "A").cycles(FADE)], "21-1-2": [FakeTest(2, "B").cycles(FADE)]}
    with FakeBts(channels, refusal=refusal) as bts:
        bts.unreachable.add("21-1-1")
        with running(source := source_for(bts.port, timeout_s=1 if refusal == "silence" else 60)) as sink:
            sink.wait_for(5)
            bts.wait_for_a_whole_poll()
            wait_until(lambda: source.status().detail.endswith("cannot read 21-1-1"))
    assert history(sink, "B") == numbered(FADE)
    assert sum("channel 21-1-1" in notice.message for notice in sink.notices("source_lost")) == 1


def test_channels_can_be_chosen_and_named_by_channel():
    channels = {label: [FakeTest(5, "A").cycles([1.0])] for label in ("21-1-1", "21-2-1", "21-2-2")}
    with FakeBts(channels) as bts:
        source = source_for(bts.port, channels=("21-2-*", "9-9-9"), name_by="channel")
        with running(source) as sink:
            bts.wait_for_a_whole_poll()
    assert [m.cell for m in sink.measurements] == ["21-2-1-test5", "21-2-2-test5"]
    assert ["9-9-9" in notice.message for notice in sink.notices("source_lost")] == [True]


def test_channels_that_appear_later_are_found():
    with FakeBts({}) as bts, running(source_for(bts.port)) as sink:
        wait_until(lambda: sink.notices("source_lost"))
        bts.channels = {"21-1-1": [FakeTest(1, "A").cycles(FADE)]}
        sink.wait_for(5)
    assert history(sink, "A") == numbered(FADE)
