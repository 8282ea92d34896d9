import pytest

from firmware_bridge.config.sources import SourceSettings, build_sources
from firmware_bridge.contract.records import InputError
from firmware_bridge.neware.settings import NewareSettings
from firmware_bridge.serial.settings import SerialSettings
from tests.support.devices import MemorySink, SerialDevice, running
from tests.support.neware import FakeBts, FakeTest


def test_two_cyclers_with_the_same_channels_and_barcodes_stay_apart():
    def bts(capacity_ah):
        return FakeBts({"21-1-1": [FakeTest(1, "A").cycles([capacity_ah])]})

    with bts(1.0) as one, bts(2.0) as other:
        settings = SourceSettings(neware=[NewareSettings("127.0.0.1", fake.port) for fake in (one, other)])
        sink = MemorySink()
        for count, source in enumerate(build_sources(settings), 1):
            with running(source, sink):
                sink.wait_for(count)
    assert [(m.rig, m.cell, m.capacity_ah) for m in sink.measurements] == [
        (f"local-127.0.0.1-{one.port}", "A", 1.0),
        (f"local-127.0.0.1-{other.port}", "A", 2.0),
    ]


def test_two_cyclers_cannot_be_given_one_rig():
    with pytest.raises(InputError, match="rig rack is given more than once"):
        build_sources(SourceSettings(neware=[NewareSettings("127.0.0.1", port, "rack") for port in (1, 2)]))


def test_a_port_keeps_its_rig_until_the_user_chooses_another(tmp_path):
    sink = MemorySink()
    with SerialDevice(tmp_path / "port") as device:
        alone = SourceSettings(serial=[SerialSettings(device.port)])
        with_another = SourceSettings(serial=[*alone.serial, SerialSettings("loop://")])
        for count, (settings, rig) in enumerate([(alone, None), (with_another, None), (alone, "bench")], 1):
            with running(build_sources(settings, rig, "pc")[0], sink):
                device.write(b'{"cycle":1,"capacity_ah":1}\n')
                sink.wait_for(count)
    assert [m.rig for m in sink.measurements] == ["pc", "pc", "bench"]
