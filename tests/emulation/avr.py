"""Run the Arduino example on an emulated ATmega328P against the real gateway, which is killed on the way.

Run it with `python -m tests.emulation.avr`. It needs Debian's gcc, gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev,
libelf-dev and mosquitto, and exits with 1 unless each simulated discharge is stored once and rightly.
"""

import math
import os
import select
import shutil
import subprocess
import tempfile
from pathlib import Path

import click

from tests.support.devices import SerialDevice
from tests.support.gateway import GatewayProcess
from tests.support.mosquitto import Mosquitto
from tests.support.stored import read_measurements
from tests.support.waiting import wait_until

LIBRARY = Path(__file__).parents[2] / "firmware_bridge/serial/BmsSender"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
SIMAVR = Path("/usr/include/simavr")
CORE_FILES = ("main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp")
CORE_FILES += ("wiring.c", "wiring_analog.c", "wiring_digital.c", "hooks.c")
UNO = ("-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-fdata-sections")
DISCHARGES_S = (8, 7, 6, 5)
"""At 1 A. The chip is emulated clock by clock, so hours would take hours."""
TOLERANCE = 0.01
"""One count of the converter is half a percent of 1 A."""
PATIENCE_S = 600


def build_firmware(folder):
    """The sketch as it is shipped, with Arduino's own core."""
    core, sketch = ARDUINO / "cores/arduino", folder / "sketch.cpp"
    sketch.write_text('#include <Arduino.h>\n#include "examples/CapacityRig/CapacityRig.ino"\n')
    includes = [f"-I{path}" for path in (core, ARDUINO / "variants/standard", LIBRARY)]
    ours = [sketch, LIBRARY / "bms_sender.c"]
    for source in [*ours, *(core / name for name in CORE_FILES)]:
        language = ["-std=gnu11"] if source.suffix == ".c" else ["-std=gnu++11", "-fno-exceptions"]
        warnings = ["-Wall", "-Wextra", "-Werror"] if source in ours else ["-w"]
        subprocess.run(["avr-gcc", *UNO, *language, *warnings, *includes, "-c", source], cwd=folder, check=True)
    firmware = folder / "firmware.elf"
    subprocess.run(["avr-gcc", *UNO, "-Wl,--gc-sections", *folder.glob("*.o"), "-lm", "-o", firmware], check=True)
    sizes = subprocess.run(["avr-size", firmware], check=True, capture_output=True, text=True).stdout
    code, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
    click.echo(f"The sketch takes {code + data:,} of 32,768 bytes of flash, and {data + zeroed:,} of 2,048 of RAM.")
    return firmware


def build_board(folder):
    source, board = Path(__file__).with_name("uno.c"), folder / "uno"
    subprocess.run(["gcc", "-O2", f"-I{SIMAVR}", source, "-lsimavr", "-lelf", "-o", board], check=True)
    return board


def wait_for_a_resend(device):
    """With the gateway away, take what the board says off the line, so that only a later repeat can be stored."""
    heard = b""
    while len(lines := heard.split()) == len(set(lines)):
        if not select.select([device.host_fd], [], [], PATIENCE_S)[0]:
            raise click.ClickException("the board does not repeat a line that has no answer")
        heard += os.read(device.host_fd, 4096)


def run_test(folder, board, firmware):
    with (
        Mosquitto(folder / "broker") as broker,
        broker.client("bms/+/+/rul") as client,
        SerialDevice(folder / "port") as device,
        GatewayProcess(folder / "state", "--broker", broker.url, "--serial", device.port) as gateway,
        subprocess.Popen([board, firmware, *map(str, DISCHARGES_S)], stdin=device.fd, stdout=device.fd) as chip,
    ):
        try:
            client.wait_for("rul", 1, PATIENCE_S)
            gateway.kill()
            wait_for_a_resend(device)
            click.echo("The gateway was killed after the first cycle, and the board repeats its line.")
            gateway.start()
            wait_until(
                lambda: len({estimate["cycle"] for estimate in client.payloads("rul")}) == len(DISCHARGES_S),
                PATIENCE_S,
                "an estimate for each discharge",
            )
            gateway.stop()
        finally:
            chip.kill()
    return list(read_measurements(folder / "state"))


@click.command(help=__doc__)
def main():
    if not (shutil.which("gcc") and shutil.which("avr-gcc") and ARDUINO.is_dir() and SIMAVR.is_dir()):
        raise click.ClickException("install gcc gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stored = run_test(folder, build_board(folder), build_firmware(folder))
    is_right = [m.cycle for m in stored] == list(range(1, len(DISCHARGES_S) + 1))
    for measurement, duration_s in zip(stored, DISCHARGES_S, strict=False):
        drawn_mah, stored_mah = duration_s / 3.6, 1000 * measurement.capacity_ah
        click.echo(f"Cycle {measurement.cycle}: {drawn_mah:.3f} mAh drawn, {stored_mah:.3f} mAh stored")
        is_right &= math.isclose(stored_mah, drawn_mah, rel_tol=TOLERANCE)
    if not is_right:
        raise click.ClickException("the stored cycles are not the simulated discharges")
    click.echo("Each discharge of the emulated board is stored once.")


if __name__ == "__main__":
    main()
