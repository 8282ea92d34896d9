"""What another thread can read and change in a running gateway."""

import threading

import pytest

from bms_prog.gateway import compiling
from bms_prog.gateway.config import Config
from bms_prog.gateway.service import Gateway
from bms_prog.history.corrections import Exclude, RemoveImport, Retire, SetTraits
from firmware_bridge.contract.records import InputError
from tests.support.command import cli
from tests.support.gateway import fading, online, send, undisturbed, write_csv
from tests.support.waiting import wait_until
from tests.support.whole_cycles import whole_cycles


def reached(view, cycle):
    return wait_until(lambda: next((row for row in view.cells() if row.estimate.cycle == cycle), None))


def test_every_test_can_be_listed_opened_and_changed(broker, tmp_path):
    with online(tmp_path / "state", broker) as gateway:
        view = gateway.view
        past = [cycle for n in range(4) for cycle in whole_cycles(range(1, 131), f"old{n}", fade_ah=0.004 + n / 2000)]
        kept = view.keep(past + whole_cycles(range(1, 51)), running=False, traits={}, source="past.csv")
        assert (kept.tests, kept.cycles, view.imports(), view.cells()) == (5, 570, [kept], [])
        view.keep(fading(range(1, 21), start_ah=1.9), running=True, traits={"cell_type": "NMC"}, source="now.csv")
        [live] = view.cells()
        assert (live.estimate.cell, live.activity, len(live.hints)) == ("A", "busy", 1)

        detail = view.detail("local", "A (test 1)")
        assert (detail.row.state, detail.row.activity, detail.traits["group"]) == ("imported", "free", "design A")
        assert (len(detail.points), detail.points[0].further["min_voltage_v"]) == (50, 3.0)
        assert [len(detail.curves), detail.curves[0].cycle, detail.curves[-1].cycle] == [10, 1, 50]
        assert (bool(detail.curve), len(detail.fleet)) == (True, 4)
        assert len(list(view.export_csv("local", "A (test 1)"))) == 51

        with pytest.raises(InputError, match="no cycle 99"):
            view.edit(SetTraits(cell="A", traits={"group": "x"}), Exclude(cell="A", cycles=(99,)))
        view.edit(SetTraits(test_id=live.test_id, traits={"cell_type": "nmc"}), Retire(cell="old0", teaches=False))
        assert (view.detail_of(live.test_id).corrections, view.cells()[0].hints) == ({"cell_type": "nmc"}, ())
        view.edit(RemoveImport(kept.id))
        assert [row.state for row in view.tests()].count("removed") == 5
        assert [timed.event.kind for timed in view.events(3)] == ["correction"] * 3


def test_commands_reach_a_running_gateway_and_wait_for_its_forecasts(broker, tmp_path):
    state = tmp_path / "state"
    path = write_csv(tmp_path / "rack.csv", [cycle for n in range(3) for cycle in fading(range(1, 41), f"CH{n}")])
    with online(state, broker):
        assert cli("import", path, "--running", "--state", state).stdout.count("40 cycles added") == 3
        assert cli("cell", "set", "CH*", "--spec-cycles", 20, "--state", state).stdout.count("spec_cycles = 20") == 3
        assert cli("status", "--format", "csv", "--state", state).stdout.count(",20,1.0,pass,") == 3


def test_the_sheet_is_read_again_and_the_last_good_one_outlasts_a_restart(broker, tmp_path):
    sheet, state = tmp_path / "cells.csv", tmp_path / "state"
    sheet.write_text("cell,nominal_ah\nA,two\n")
    with pytest.raises(InputError, match="row 2"), online(state, broker, cells=str(sheet)):
        pass
    sheet.write_text("cell,cell_type\nA,first\n")
    with online(state, broker, cells=str(sheet)) as gateway, broker.client() as client:
        send(client, fading([1]))
        assert reached(gateway.view, 1).estimate.cell_type == "first"
        sheet.write_text("cell,cell_type\n*,second\n")
        wait_until(lambda: gateway.view.cells()[0].estimate.cell_type == "second")
        sheet.write_text("cell,cell_type,nominal_ah\n*,third,\nB,,two\n")
        assert "row 3" in wait_until(lambda: gateway.view.status().sheet.problem)
        with pytest.raises(InputError, match="change that file"):
            gateway.view.replace_sheet(sheet, "cells.csv")
    assert "row 3" in cli("status", "--state", state).stderr
    with online(state, broker, cells=str(sheet)) as gateway, broker.client() as client:
        send(client, fading([2], "C"))
        assert reached(gateway.view, 2).estimate.cell_type == "second"
    with online(state, broker) as gateway:
        wait_until(lambda: {row.estimate.cell_type for row in gateway.view.cells()} == {None})
        sheet.write_text("cell,cell_type\n*,uploaded\n")
        assert "changes 2 tests" in gateway.view.replace_sheet(sheet, "cells.csv")
    with online(state, broker) as gateway:
        assert gateway.view.sheet() == [{"row": 2, "cell": "*", "rig": None, "cell_type": "uploaded"}]
        assert gateway.view.listed("any", "cell") == {"cell_type": "uploaded"}


def test_the_view_answers_and_input_is_stored_while_the_kernels_compile(lab, broker, monkeypatch):
    cycles, compiled = fading(range(1, 31)), threading.Event()
    lab.feed(cycles[:20])
    lab.close()
    monkeypatch.setattr(compiling, "warm_up", compiled.wait)
    with Gateway(Config(state=lab.state, broker=broker.url, sync="off")) as gateway, broker.client() as client:
        view = gateway.view
        assert "the estimators" in view.status().starting.step
        assert len(view.detail("local", "A").points) == 20
        wait_until(lambda: send(client, cycles[19:20]) or view.status().queue_depth)
        send(client, cycles[20:])
        compiled.set()
        assert gateway.wait_online(60)
        assert reached(view, 30).estimate.rul.median == undisturbed(cycles)[-1]["rul"]["median"]
        wait_until(lambda: view.status().starting is None)
