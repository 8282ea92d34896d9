"""Three nodes of Debian's RabbitMQ with the settings of deploy/. Every listener is on loopback, Erlang's own too."""

import contextlib
import os
import re
import secrets
import signal
import subprocess
from pathlib import Path

from tests.support.deployed import DEPLOY
from tests.support.waiting import free_port, is_listening, wait_until

PROGRAMS = Path("/usr/lib/rabbitmq/bin")
_LOOPBACK = "-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false"
_SMALL = "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none"
_START_S = 400


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.ports = [free_port() for _ in range(3)]
        self.urls = [f"mqtt://127.0.0.1:{port}" for port in self.ports]
        self.access = {"username": "lab", "password_file": str(folder / "password")}
        self._names = [f"node{number}@localhost" for number in range(3)]
        self._epmd_port = free_port()
        self._nodes = {}

    def __enter__(self):
        self.folder.mkdir()
        (self.folder / "password").write_text(secrets.token_hex(12))
        with contextlib.ExitStack() as stack:
            epmd = subprocess.Popen(["epmd", "-address", "127.0.0.1", "-port", str(self._epmd_port)])
            stack.callback(epmd.wait)
            stack.callback(epmd.kill)
            stack.callback(lambda: [self.kill(number) for number in list(self._nodes)])
            for number in range(3):
                self.start(number)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def flags(self, first):
        """For a client that tries node `first` before the others."""
        addresses = [f"--broker={url}" for url in self.urls[first:] + self.urls[:first]]
        return [*addresses, "--username", self.access["username"], "--password-file", self.access["password_file"]]

    def start(self, number):
        home = self.folder / f"node{number}"
        home.mkdir(exist_ok=True)
        (home / "rabbitmq.conf").write_text(self._settings(number))
        environment = os.environ | {
            "HOME": str(self.folder),
            "ERL_EPMD_PORT": str(self._epmd_port),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_FLAGS": f"{_LOOPBACK} {_SMALL}",
            "RABBITMQ_NODENAME": self._names[number],
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": str(home / "rabbitmq.conf"),
            "RABBITMQ_CONF_ENV_FILE": str(home / "absent"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(DEPLOY / "rabbitmq" / "enabled_plugins"),
            "RABBITMQ_MNESIA_BASE": str(home),
            "RABBITMQ_LOG_BASE": str(home),
        }
        with (home / "output").open("w") as output:
            node = self._nodes[number] = subprocess.Popen(
                [PROGRAMS / "rabbitmq-server"], env=environment, cwd=home, stdout=output, stderr=output, process_group=0
            )

        def has_started():
            output = (home / "output").read_text()
            assert node.poll() is None, f"node {number} stopped:\n{output}"
            return "completed with" in output and is_listening(self.ports[number])

        wait_until(has_started, _START_S, f"node {number} to start")

    def kill(self, number):
        node = self._nodes.pop(number)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(node.pid, signal.SIGKILL)
        node.wait()

    def _settings(self, number):
        shipped = (DEPLOY / "rabbitmq" / "rabbitmq.conf").read_text().replace(":1883", f":{self.ports[number]}")
        return re.sub(r"rabbit@broker(\d)", lambda match: self._names[int(match[1]) - 1], shipped) + (
            "distribution.listener.interface = 127.0.0.1\n"
            "cluster_formation.discovery_retry_limit = 1\n"
            f"default_user = {self.access['username']}\n"
            f"default_pass = {(self.folder / 'password').read_text()}\n"
        )
