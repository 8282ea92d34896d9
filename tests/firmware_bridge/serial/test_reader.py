import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from firmware_bridge.contract.limits import MAX_LINE_BYTES
from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement, Notice, Reading
from firmware_bridge.serial.framing import LineSplitter, encode_line, frame
from firmware_bridge.serial.parser import PortState
from firmware_bridge.serial.reader import SerialReader
from firmware_bridge.serial.settings import SerialSettings

NOW = 1.7e9
HEADER = b"cell,cycle,capacity_ah\n"
A12 = Measurement("A", 12, 1.856, "r")
ESP32_BOOT = (
    b"\x00\xff\x8c\xe2r\x92\n"
    b"ets Jun  8 2016 00:22:57\r\n\r\n"
    b"rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n"
    b"clk_drv:0x00,q_drv:0x00,d_drv:0x00\r\n"
    b"[STATE] DISCHARGE -> CHARGE\r\n"
    b'{"state": "booting", "cell": "A"}\r\n'
    b"waiting for cell to start the cycle\r\n"
)


def new_reader(**settings):
    reader = SerialReader(SerialSettings("port", **settings), PortState("r"))
    reader.feed(b"", NOW)
    return reader


def read(data, **settings):
    return new_reader(**settings).feed(data, NOW)


@pytest.mark.parametrize(
    "data",
    [
        HEADER + b"A,12,1.856\n",
        b"\xef\xbb\xbfCell_ID, Cycle, Capacity (mAh), Note,\r\n A, 12.0, 1856, fine,\r\n",
        b"# cell;cycle;capacity_ah\rA;12;1,856\r",
        b'cycle\tcell\tcapacity_ah\trest_s\n12\t"A"\t1.856\t\n',
        b"cell cycle capacity_ah\nA   12  1.856\n",
        b"\xff\x00x" + HEADER + b"A,12,1.856\n",
        b'{"cell": "A", "cycle": 12, "capacity_ah": 1.856, "current_a": -2}\n',
        b'\x00\xfe;{"cell": "A", "cycle": 12, "capacity_mah": 1856}\n',
        HEADER + frame(b"A,12,1.856"),
        frame(HEADER.strip(), 0) + frame(b"A,12,1.856", 1),
        encode_line(A12),
    ],
)
def test_every_spelling_whole_and_byte_by_byte(data):
    assert read(data).records == [A12]
    reader = new_reader()
    assert [record for byte in data for record in reader.feed(bytes([byte]), NOW).records] == [A12]


def test_boot_noise_is_counted_and_skipped():
    batch = read(ESP32_BOOT + HEADER + b"A,11,1.857\n" + ESP32_BOOT + HEADER + b"A,12,1.856\n")
    assert batch.records == [Measurement("A", 11, 1.857, "r"), A12]
    assert len(batch.skipped) == 14


def test_decimal_comma_and_no_cell_name():
    assert read(b"cycle;capacity_ah\n1;1,856\n", cell="X").records == [Measurement("X", 1, 1.856, "r")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"A,12,1,856", "4 columns, and the header has 3"),
        (b"A,12", "2 columns"),
        (b"A,12,ovf", "capacity_ah must be a number"),
        (b"A,12,-1", "capacity_ah must be from 0"),
        (b"\xffA,12,1.856", "not text"),
        (b'{"cell":"A","cycle":12', "not valid JSON"),
        (b'{"cell":"A","capacity_ah":1.8}', "cycle is missing"),
        (b'{"cell":"A\xff","cycle":1,"capacity_ah":1.8}', "not text"),
        (b"A,12,1.856*00000000", "checksum"),
        (b"A,12," + b"1" * MAX_LINE_BYTES, "longer than the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_line_is_reported_and_the_next_is_read(line, cause):
    notice, measurement = read(HEADER + line + b"\nA,12,1.856\n").records
    assert notice.kind == "rejected" and cause in notice.message
    assert measurement == A12


def test_a_row_without_a_header_is_reported_with_the_cure():
    (notice,) = read(b"A,12,1.856\n").records
    assert "'A,12,1.856'" in notice.message and "pattern" in notice.message


def test_columns_that_are_not_known_are_named_when_a_row_is_refused():
    (notice,) = read(b"Time_s,Cycle,Voltage,Current\n5,1,3.7,0.5\n").records
    assert "['voltage', 'current']" in notice.message


def test_a_status_line_does_not_replace_the_header():
    assert read(HEADER + b"cell state\nmode,step\nA,12,1.856\n").records == [A12]


def test_a_line_that_never_ends_takes_bounded_memory():
    splitter = LineSplitter()
    for _ in range(1000):
        splitter.feed(b"x" * 4096)
    assert len(splitter.unfinished) == MAX_LINE_BYTES + 1


def test_a_flood_of_refusals_is_rationed_and_counted():
    reader = new_reader()
    assert len(reader.feed(b"1,2\n" * 1000, NOW).records) == 100
    (notice,) = reader.feed(b"1,2\n", NOW + 60).records
    assert "900 more" in notice.message


def test_readings():
    batch = read(b'time_ms,current_ma,voltage_v,cycle,capacity_mah\n1500,-500,3.7,2,10\n[{"current_a":1,"time_s":2}]\n')
    assert [replace(reading, timestamp=None) for reading in batch.records] == [
        Reading("cell", -0.5, "r", voltage_v=3.7, time_s=1.5, cycle=2, counter_ah=0.01),
        Reading("cell", 1.0, "r", time_s=2.0),
    ]


def test_a_running_count_beside_a_cycle_number_is_not_a_finished_cycle():
    assert isinstance(read(b"time_s,current_a,cycle,capacity_ah\n1,-1,1,0.001\n").records[0], Reading)


def test_a_running_count_of_charging_is_no_discharge():
    run = b"".join(
        b"%s,3.7,%d\n" % (state, step * scale) for state, scale in ((b"CHG", 11), (b"DCHG", 10)) for step in range(101)
    )
    assert [m.capacity_ah for m in read(b"state,voltage_v,capacity_mah\n" + run * 3).records] == [1.0, 1.0]


def test_the_kind_of_line_can_be_stated():
    data = b"cell,cycle,capacity_ah,current_a,voltage_v\nA,12,1.856,2,2.7\n"
    assert isinstance(read(data, lines="readings").records[0], Reading)
    assert read(data.replace(b"voltage_v", b"time_s"), lines="cycles").records == [A12]


def test_cycles_may_give_the_current_and_voltage_at_their_end():
    lines = b"cell,cycle,capacity_ah,voltage_v,current_a\n" + b"A,11,1.857,2.7,-1\n" + b"A,12,1.856,2.7,-1\n" * 2
    assert read(lines).records == [Measurement("A", 11, 1.857, "r"), A12, A12]


def test_the_same_columns_with_a_running_count_are_readings():
    rows = b"".join(b"1,%d,3.7,-1\n" % mah for mah in range(0, 100, 5))
    records = read(b"cycle,capacity_mah,voltage_v,current_a\n" + rows).records
    assert [type(record) for record in records] == [Reading] * 20


def test_the_tail_of_a_reading_that_was_under_way_at_opening_is_dropped():
    settings = SerialSettings("port", pattern="{time_s},{current_a}")
    batch = SerialReader(settings, PortState("r")).feed(b"45,-1\n12346,-1\n", NOW)
    assert [reading.time_s for reading in batch.records] == [12346]


@pytest.mark.parametrize(
    ("pattern", "line"),
    [
        ("Cell {cell} cycle {cycle}: {capacity_mah} mAh", b"Cell A  cycle   12: 1856,0 mAh "),
        ("{cell},{},{cycle},{capacity_ah}", b"A,any,12,1.856"),
        ("[{}] {cell}|{cycle}|{capacity_ah}Ah {}C", b"[done] A|12|1.856Ah 25\xb0C"),
        (r"(?P<cell>\w+)#(?P<cycle>\d+) .*?(?P<capacity_ah>[\d.]+)Ah", b"> A#12 gave 1.856Ah today"),
    ],
)
def test_patterns(pattern, line):
    assert read(ESP32_BOOT + line + b"\n", pattern=pattern).records == [A12]


def test_a_reading_with_no_clock_is_dated_on_arrival():
    pattern = "Load Voltage: {voltage_v} V | Current: {current_ma} mA | {}"
    first, second = read(b"Load Voltage: 3.8700 V | Current: 387.00 mA | 12\n" * 2, pattern=pattern).records
    assert first == Reading("cell", 0.387, "r", voltage_v=3.87, timestamp=NOW)
    assert second.timestamp > first.timestamp


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("{cycel}", "cycel"), ("plain", "names no field"), ("(?P<cycle>", "cannot be used"), ("{cell}{cycle}", "between")],
)
def test_a_bad_pattern_is_explained(pattern, cause):
    with pytest.raises(InputError, match=cause):
        SerialSettings("port", pattern=pattern)


@pytest.mark.parametrize("filler", [b",", b" ", b"1", b"\xff"])
def test_a_long_line_does_not_make_a_template_backtrack(filler):
    pattern = "{cell},{},{} {},{cycle},{capacity_ah}!"
    assert read(b"a,b," + filler * 60_000 + b"x\n", pattern=pattern).records == []


@pytest.mark.parametrize("garbled", [{}, {40: 4}, {40: 40000}, {99: 40000}, {98: 0}])
def test_a_tester_that_prints_only_a_running_capacity(garbled):
    counts = [garbled.get(step, 10 * (step + 1)) for step in range(100)] + [*range(0, 901, 10), 900, 900, 0, 10]
    lines = b"".join(b"DATA,TIME,3.87,%d\n" % count for count in counts)
    first, second = read(lines, pattern="DATA,TIME,{voltage_v},{capacity_mah}").records
    assert (first.cycle, second.cycle, second.capacity_ah) == (1, 2, 0.9)
    assert first.capacity_ah == pytest.approx(1.0, abs=0.03 if garbled else 0)


def test_a_resent_line_is_acknowledged_again_and_read_once():
    line = frame(b'{"current_a":1}', 7)
    batch = read(line + line)
    assert len(batch.records) == 1
    assert batch.acknowledgements == [b"ACK 7 %08X\n" % zlib.crc32(b'@7 {"current_a":1}')] * 2


def test_damage_that_resending_cures_is_counted_but_raises_no_alarm():
    line = frame(b'{"cell":"A","cycle":12,"capacity_ah":1.856}', 1)
    batch = read(frame(b"hello", 0) + line[:3] + b"\n" + line[3:20] + b"\n" + line[20:] + line)
    assert batch.records == [A12] and len(batch.skipped) == 4


def test_a_number_used_again_after_a_reset_is_a_new_line():
    assert len(read(frame(b'{"current_a":1}', 0) + frame(b'{"current_a":2}', 0)).records) == 2


def test_a_sound_line_with_a_bad_value_is_acknowledged():
    batch = read(frame(b'{"cycle":-1,"capacity_ah":1}', 3))
    assert [type(record) for record in batch.records] == [Notice] and len(batch.acknowledgements) == 1


def test_a_device_that_sends_checksums_is_not_believed_without_one():
    batch = read(HEADER + frame(b"A,12,1.856") + HEADER + b"A,13,1.8\ncell,cycle,capacity_mah\n" + frame(b"A,12,1.856"))
    assert [type(record) for record in batch.records] == [Measurement, Notice, Notice, Measurement]
    assert batch.records[-1] == A12


@given(st.lists(st.tuples(st.integers(0, 22), st.binary(max_size=1)), min_size=1, max_size=4))
def test_damage_never_gives_another_measurement(faults):
    line = bytearray(frame(b"A,12,1.856", 1))
    for position, replacement in faults:
        line[position : position + 1] = replacement
    records = read(frame(HEADER.strip(), 0) + bytes(line) + b"\n").records
    assert [record for record in records if not isinstance(record, Notice)] in ([], [A12])


WORDS = (
    b'cell cycle capacity_ah current_a voltage_v time_s , ; " { } [ ] : * @1 1 -2.5 1e999 nan A null \0 \xff'.split()
)


@given(st.lists(st.sampled_from([*WORDS, b"\n", b" ", HEADER]) | st.binary(max_size=4), max_size=60).map(b"".join))
def test_any_bytes_give_sound_records_and_printable_notices(data):
    for record in read(data + b"\n").records:
        if isinstance(record, Measurement):
            check_measurement(record)
        elif isinstance(record, Notice):
            assert record.message.isprintable()
