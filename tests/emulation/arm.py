"""Run the gateway on an emulated 64-bit ARM processor, and compare its estimates with this machine's.

Run it with `python -m tests.emulation.arm`, on Debian or a relative with qemu-user-static and mosquitto. It unpacks
the system's arm64 Python and the aarch64 wheels into a folder of their own, and exits with 1 on any difference.
"""

import json
import math
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import click

from firmware_bridge.contract.records import Measurement
from firmware_bridge.serial.framing import encode_line
from tests.support.devices import SerialDevice
from tests.support.gateway import HOUR_S, PROGRAM, START, GatewayProcess, send, write_csv
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_until

PROJECT = Path(__file__).parents[2]
QEMU = "qemu-aarch64-static"
PLATFORMS = ("manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux2014_aarch64")
TOLERANCE = 1e-6
"""Relative. The two processors' mathematical libraries round differently in the last place."""
PATIENCE_S = 1800


def unpack_python(folder):
    """Apt works on lists and a status of its own, so the system's packages and architectures stay as they are."""
    root, apt = folder / "root", folder / "apt"
    if root.is_dir():
        return root
    for partial in ("lists/partial", "archives/partial"):
        (apt / partial).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    (apt / "apt.conf").write_text(
        "#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n#clear APT::Architectures;\n"
        'APT::Architecture "arm64";\nAPT::Architectures { "arm64"; };\n'
        f'Dir::State "{apt}";\nDir::State::status "{apt}/status";\nDir::Cache "{apt}";\n'
    )
    apt_get = ["apt-get", "-qq", "-c", apt / "apt.conf"]
    subprocess.run([*apt_get, "update"], check=True)
    download = ["install", "--download-only", "--no-install-recommends"]
    subprocess.run([*apt_get, *download, "python3", "libstdc++6"], check=True)
    for package in sorted((apt / "archives").glob("*.deb")):
        subprocess.run(["dpkg-deb", "--extract", package, apt / "unpacked"], check=True)
    if not (apt / "unpacked/lib").exists():
        (apt / "unpacked/lib").symlink_to("usr/lib")
    return (apt / "unpacked").rename(root)


def write_launcher(folder, root):
    """It is also the emulated Python's `sys.executable`, so child processes start without the kernel's binfmt_misc."""
    launcher, quoted = folder / "python", shlex.quote(str(folder))
    launcher.write_text(
        "#!/bin/sh\n"
        f"export PYTHONHOME={quoted}/root/usr PYTHONPATH={quoted}/site PYTHONSAFEPATH=1 PYTHONNOUSERSITE=1\n"
        f"export BMS_PROG_CACHE={quoted}/cache\n"
        "unset OPENBLAS_CORETYPE OPENBLAS_L2_SIZE\n"
        f'exec {QEMU} -cpu cortex-a72 -L {shlex.quote(str(root))} -0 "$0" {quoted}/root/usr/bin/python3 "$@"\n'
    )
    launcher.chmod(0o755)
    return launcher


def install_project(folder, python_version):
    shutil.rmtree(folder / "site", ignore_errors=True)
    target = ["--target", folder / "site", "--python-version", python_version, "--only-binary=:all:"]
    platforms = [f"--platform={platform}" for platform in PLATFORMS]
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *target, *platforms, PROJECT], check=True)


def simulated_cells():
    """Cells of one type that fade through a knee, one after another, so that the last ones have a fleet."""
    return [
        Measurement(
            f"A{life}",
            cycle,
            round(2 - 0.15 * cycle / life - 0.25 * (cycle / life) ** 6 + 0.001 * math.sin(cycle * life), 6),
            timestamp=START + HOUR_S * cycle,
            nominal_ah=2.0,
            cell_type="simulated",
        )
        for life in (100, 130, 90, 120, 110)
        for cycle in range(1, life + 5)
    ]


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def replayed(program, table):
    return [json.loads(line) for line in output_of(*program, "replay", "--format", "jsonl", table).splitlines()]


def served(program, folder, measurements):
    """The estimates of a live gateway that gets all cells but the last over MQTT, and that one over a serial line."""
    shutil.rmtree(folder, ignore_errors=True)
    over_mqtt = [m for m in measurements if m.cell != measurements[-1].cell]
    with Mosquitto(folder) as broker, broker.client("bms/+/+/rul") as client, SerialDevice(folder / "port") as device:
        gateway = GatewayProcess(folder / "state", "--broker", broker.url, "--serial", device.port, program=program)
        gateway.launch()
        try:
            wait_until(lambda: "is online" in gateway.log or gateway.process.poll() is not None, PATIENCE_S)
            gateway.wait_for_log("is online")
            send(client, over_mqtt)
            wait_until(lambda: len(client.messages) >= len(over_mqtt), PATIENCE_S, "the estimates over MQTT")
            device.write(b"".join(map(encode_line, measurements[len(over_mqtt) :])))
            wait_until(lambda: len(client.messages) >= len(measurements), PATIENCE_S, "the serial cell's estimates")
            if status := gateway.stop():
                raise click.ClickException(f"the gateway exited with {status}:\n{gateway.log}")
        finally:
            gateway.kill()
        return client.payloads("rul")


def largest_difference(here, there):
    """Relative, among all the numbers. Any other difference is infinite."""
    if isinstance(here, dict) and isinstance(there, dict) and here.keys() == there.keys():
        return max((largest_difference(here[key], there[key]) for key in here), default=0.0)
    if isinstance(here, list) and isinstance(there, list) and len(here) == len(there):
        return max(map(largest_difference, here, there), default=0.0)
    if here == there:
        return 0.0
    if isinstance(here, float) and isinstance(there, float):
        return abs(here - there) / max(abs(here), abs(there))
    return math.inf


def compare(what, here, there):
    difference = largest_difference(here, there)
    same = sum(ours == theirs for ours, theirs in zip(here, there, strict=False))
    click.echo(f"{what}: {same} of {len(here)} estimates are identical; largest relative difference {difference:.2g}")
    return difference <= TOLERANCE


@click.command(help=__doc__)
@click.option("--folder", type=click.Path(path_type=Path), default="build/arm64", show_default=True)
def main(folder):
    if missing := [tool for tool in (QEMU, "apt-get", "dpkg-deb") if not shutil.which(tool)]:
        raise click.ClickException(f"{', '.join(missing)} not found; on Debian, install qemu-user-static")
    folder, began = folder.absolute(), time.monotonic()
    python = write_launcher(folder, unpack_python(folder))
    machine, version = output_of(python, "-c", "import platform as p; print(p.machine(), p.python_version())").split()
    click.echo(f"Python {version} on emulated {machine}, against {os.uname().machine}. Compiling there is slow.")
    install_project(folder, version)

    measurements, emulated = simulated_cells(), (python, "-m", "bms_prog")
    table = write_csv(folder / "cells.csv", measurements)
    there, here = replayed(emulated, table), replayed(PROGRAM, table)
    for name, estimates in (("emulated", there), ("native", here)):
        (folder / f"{name}.json").write_text(json.dumps(estimates, indent=1))
    results = [compare("replay", here, there), compare("run", here, served(emulated, folder / "run", measurements))]
    click.echo(f"It took {(time.monotonic() - began) / 60:.0f} minutes. The estimates are in {folder}.")
    if len(here) != len(measurements) or not all(results):
        raise click.ClickException("the emulated gateway's estimates differ")


if __name__ == "__main__":
    main()
