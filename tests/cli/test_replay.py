import json
import re

import pytest

from bms_prog.engine import Settings
from firmware_bridge.contract.messages import decode_measurement
from firmware_bridge.serial.framing import encode_line
from tests.support.command import cli
from tests.support.devices import SerialDevice
from tests.support.gateway import START, fading, undisturbed, write_csv
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_port


def estimates(*arguments):
    return [json.loads(line) for line in cli("replay", *arguments, "--format", "jsonl").stdout.splitlines()]


def test_one_estimate_for_each_row_and_nothing_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("BMS_PROG_STATE", str(tmp_path / "state"))
    first, second = fading(range(30), start_time=START, cell_type="nmc"), fading(range(20), "B")
    files = write_csv(tmp_path / "1.csv", first), write_csv(tmp_path / "2.csv", second)
    assert estimates(*files) == undisturbed(first + second)
    assert sorted(tmp_path.iterdir()) == sorted(files)


def test_flags_win_over_the_configuration(tmp_path):
    cycles = fading(range(30))
    (tmp_path / "lab.toml").write_text(
        'eol_ah = 1.0\nnominal_ah = 2.1\nthresholds = [0.9]\nbroker = "mqtt://127.0.0.1:1"'
    )
    found = estimates(write_csv(tmp_path / "a.csv", cycles), "--config", tmp_path / "lab.toml", "--eol-fraction", 0.7)
    assert found == undisturbed(cycles, Settings(nominal_ah=2.1, eol_fraction=0.7, thresholds=(0.9,)))


def test_repeats_late_rows_and_restarts_are_treated_as_by_the_gateway(lab, tmp_path):
    cycles = fading(range(1, 31))
    rows = [*cycles[:9], *cycles[10:], cycles[9], cycles[4], *fading([1, 2, 3], start_ah=1.9)]
    path = write_csv(tmp_path / "a.csv", rows)
    lab.feed(rows)
    assert estimates(path) == lab.published("rul")
    assert "--on-restart" in cli("replay", path).stderr
    assert [estimate["cycle"] for estimate in estimates(path, "--on-restart", "continue")][-3:] == [31, 32, 33]


def test_the_table_shows_names_as_text_and_a_bad_row_is_named(tmp_path):
    path = write_csv(tmp_path / "a.csv", fading(range(1, 41), "[bold]A\x1b[2J"))
    path.write_text(path.read_text() + "B,1,oops\n")
    result = cli("replay", path)
    [row] = [line.split() for line in result.stdout.splitlines() if line.startswith("[bold]")]
    assert row[:2] == ["[bold]A[2J", "40"]
    assert str(round(estimates(path)[-1]["rul"]["median"])) in row
    assert "line 42" in result.stderr


def test_a_wrong_rating_is_explained_and_verdicts_are_left_to_the_table(tmp_path):
    cycles = fading(range(1, 41), nominal_ah=2000.0) + fading(range(1, 41), "B", spec_cycles=10)
    result = cli("replay", write_csv(tmp_path / "a.csv", cycles))
    assert re.search(r"local/A, cycle \d+: warning: .* is in Ah, not mAh", result.stderr)
    assert "verdict" not in result.stderr
    assert "PASS" in result.stdout


@pytest.mark.parametrize("content", [None, "", "cycle,capacity_ah\n"])
def test_a_file_without_cycles_is_an_error(tmp_path, content):
    if content is not None:
        (tmp_path / "a.csv").write_text(content)
    assert "Error" in cli("replay", tmp_path / "a.csv", status=1).stderr


def test_sending_to_a_broker(tmp_path):
    path = write_csv(tmp_path / "a.csv", fading(range(50)))
    with Mosquitto(tmp_path / "broker") as broker, broker.client("lab/r1/A/cycle") as client:
        cli("replay", path, "--broker", broker.url, "--rate", 0, "--rig", "r1", "--prefix", "lab", "--cell-type", "nmc")
        client.wait_for("cycle", 50)
    sent = [decode_measurement(message.payload, "local", "A") for message in client.messages]
    assert sent == fading([0], cell_type="nmc") + fading(range(1, 50))


def test_sending_to_a_serial_port(tmp_path):
    cycles = fading(range(5))
    expected, heard = b"".join(map(encode_line, cycles)), b""
    with SerialDevice(tmp_path / "tty") as device:
        cli("replay", write_csv(tmp_path / "a.csv", cycles), "--serial", device.port, "--rate", 500)
        while len(heard) < len(expected) and (data := device.read()):
            heard += data
    assert heard == expected


def test_a_destination_that_is_not_there_is_named(tmp_path):
    path = write_csv(tmp_path / "a.csv", fading(range(5)))
    assert "cannot reach" in cli("replay", path, "--broker", f"mqtt://127.0.0.1:{free_port()}", status=1).stderr
    assert "cannot write" in cli("replay", path, "--serial", tmp_path / "none", status=1).stderr


def test_files_of_one_name_in_two_folders_are_warned_of(tmp_path):
    for folder, cycles in {"a": "1,2\n2,1.9\n", "b": "3,1.8\n4,1.7\n"}.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "data.csv").write_text("cycle,capacity_ah\n" + cycles)
    assert cli("replay", *sorted(tmp_path.glob("*/data.csv"))).stderr.count("both read as the cell data") == 1


def test_a_first_guess_is_not_shown_without_its_interval(tmp_path):
    path = write_csv(tmp_path / "a.csv", fading([1, 100, 200], fade_ah=0.0007, nominal_ah=2.0))
    last = estimates(path)[-1]
    assert last["status"] == "warming_up"
    assert f"{last['rul']['p05']:.0f} to {last['rul']['p95']:.0f}" in cli("replay", path).stdout
