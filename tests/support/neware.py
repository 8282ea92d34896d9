"""A fake Neware BTS 8 on a free loopback port, with simulated tests on its channels.

It always misspells `donwload_resp`, blanks the status of a finished channel and rounds live values, as real ones do.
`Quirks` holds what differs between installations, and what is not known.
"""

import contextlib
import socket
import socketserver
import threading
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import groupby
from xml.etree.ElementTree import Element, SubElement, fromstring, indent, tostring

from firmware_bridge.neware.transport import parse_reply
from tests.support.waiting import wait_until

START = datetime(2026, 3, 1)


@dataclass
class Quirks:
    terminator: bytes = b"\n\n#\r\n"
    encoding: str = "utf-8"
    misspells: bool = True
    wrong_subdevid: bool = False
    wrong_count: bool = False
    dribbles: bool = False
    rows_count_from: int = 1
    """Some count the cycles of `download` from 0, and those of the step layer from 1."""
    layer_has_running_step: bool = True
    layer_cap: slice = field(default_factory=lambda: slice(None))
    knows_step_layer: bool = True
    keeps_old_tests: bool = True
    refusal: str = "error"
    """The answer to a bad command or unknown channel: error, empty, silence or close."""
    over_long_page: str = "clipped"
    """Or refused."""


class FakeTest:
    """`rows` holds the whole test, of which the first `stored` have happened so far."""

    def __init__(self, test_id, barcode="", rows_per_step=6):
        self.test_id, self.barcode, self.rows_per_step = test_id, barcode, rows_per_step
        self.rows = []
        self.stored = None
        self.state = "finish"
        self.elapsed_s = 0.0

    def step(self, step_type, capacity_ah=0.0, *, step_id, cycle_id, current_a=1.0, duration_s=600):
        sign = {"cc": 1, "cccv": 1, "cv": 1, "dc": -1, "dp": -1}.get(step_type, 0)
        duration_s = 3600 * capacity_ah / current_a if sign else duration_s
        index = self.rows[-1]["stepindex"] + 1 if self.rows else 1
        for row in range(self.rows_per_step):
            share = row / (self.rows_per_step - 1)
            moment = START + timedelta(seconds=round(self.elapsed_s + share * duration_s))
            self.rows.append(
                {"seqid": len(self.rows) + 1, "stepindex": index, "stepid": step_id, "cycleid": cycle_id}
                | {"steptype": step_type, "testtime": round(share * duration_s * 1000), "atime": str(moment)}
                | {"volt": 3.6 + sign * (share - 0.5), "curr": sign * current_a, "cap": share * capacity_ah}
                | {"eng": share * capacity_ah * (3.6 + sign * (share - 1) / 2)}
            )
        self.elapsed_s += duration_s
        return self

    def cycles(self, capacities_ah, cycle_ids=None, current_a=1.0):
        """Charge, rest, discharge in two steps, rest."""
        for cycle_id, capacity_ah in zip(cycle_ids or range(1, len(capacities_ah) + 1), capacities_ah, strict=True):
            steps = [("cccv", 1), ("rest", 0), ("dc", 0.8), ("dc", 0.2), ("rest", 0)]
            for step_id, (step_type, share) in enumerate(steps, 1):
                self.step(step_type, share * capacity_ah, step_id=step_id, cycle_id=cycle_id, current_a=current_a)
        return self

    def run_to(self, stored, state="working"):
        self.stored, self.state = stored, state
        return self

    def finish(self):
        return self.run_to(None, "finish")

    def so_far(self):
        return self.rows[: self.stored]


class RefusedError(Exception):
    pass


class FakeBts(socketserver.ThreadingTCPServer):
    """`channels` maps a label such as 21-1-4 to the tests that ran on it, the current one last."""

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, channels, port=0, **quirks):
        super().__init__(("127.0.0.1", port), Handler)
        self.port = self.server_address[1]
        self.channels = channels
        self.quirks = Quirks(**quirks)
        self.commands = []
        self.rows_sent = 0
        self.unreachable = set()
        """Channels of another computer's server: listed, but their data cannot be downloaded."""
        self.before_command = lambda command: None
        self.connections = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self.hang_up()

    def hang_up(self):
        for connection in self.connections:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def wait_for_a_whole_poll(self):
        polls = self.commands.count("inquire")
        wait_until(lambda: self.commands.count("inquire") >= polls + 2)

    def answer(self, request):
        command = request.findtext("cmd")
        self.commands.append(command)
        self.before_command(command)
        reply = Element("bts", version="1.0")
        spelling = "donwload" if command == "download" and self.quirks.misspells else command
        add(reply, "cmd", f"{spelling}_resp")
        try:
            getattr(self, f"on_{command.lower()}", self.refuse)(request, reply)
        except RefusedError:
            if self.quirks.refusal in ("silence", "close"):
                raise
            add(reply, "result", "false") if self.quirks.refusal == "error" else add(reply, "list", count=0)
        indent(reply)
        text = '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(reply, encoding="unicode")
        return text.replace("\n", "\r\n").encode(self.quirks.encoding) + self.quirks.terminator

    def refuse(self, *_):
        raise RefusedError

    def on_connect(self, _request, reply):
        add(reply, "result", "ok")

    def on_getdevinfo(self, _request, reply):
        add(reply, "client", version="8.0.1")
        add(add(add(reply, "serverip", count=1), "server", ip="127.0.0.1", port=3306), "dev", devid=21)
        middle = add(reply, "middle", count=len(self.channels))
        for label in self.channels:
            address = dict(zip(("devid", "subdevid", "Channelid"), label.split("-"), strict=True))
            add(middle, "channel", "false", ip="127.0.0.1", devtype=27, **address)

    def on_getchlstatus(self, request, reply):
        for listed, asked, test in self.each(request, reply):
            add(listed, "status", test.state, **self.echo(asked), reservepause=1)

    def on_inquiredf(self, request, reply):
        for listed, asked, test in self.each(request, reply):
            complete = str(test.state != "working").lower()
            add(listed, "chl", complete, **self.echo(asked), testid=test.test_id, count=len(test.so_far()))

    def on_inquire(self, request, reply):
        for listed, asked, test in self.each(request, reply):
            live = {"cycle_id": 1, "step_type": "--", "current": 0, "capacity": 0}
            if test.state != "finish" and test.so_far():
                row = test.so_far()[-1]
                live = {"cycle_id": row["cycleid"], "step_id": row["stepid"], "step_type": row["steptype"]}
                live |= {"current": round(row["curr"], 4), "capacity": round(row["cap"], 4)}
            dev = f"27-{label_of(self.echo(asked))}-0"
            add(listed, "inquire", dev=dev, workstatus=test.state, barcode=test.barcode, **live)

    def on_download(self, request, reply):
        asked = request.find("download")
        test, first, count = self.find_test_with_data(asked), int(asked.get("startpos")), int(asked.get("count"))
        if count > 1000 and self.quirks.over_long_page == "refused":
            raise RefusedError
        rows = test.so_far()[max(first - 1, 0) :][: min(count, 1000)]
        self.rows_sent += len(rows)
        add(reply, "download", **asked.attrib | {"testid": test.test_id})
        listed = add(reply, "list", count=len(rows))
        for row in rows:
            values = {"auxtemp": "--"} | row | {"cycleid": row["cycleid"] - 1 + self.quirks.rows_count_from}
            add(listed, "data", **{name: value for name, value in values.items() if name != "stepindex"})

    def on_downloadsteplayer(self, request, reply):
        if not self.quirks.knows_step_layer:
            raise RefusedError
        asked = request.find("downloadStepLayer")
        test = self.find_test_with_data(asked)
        steps = [list(rows) for _, rows in groupby(test.so_far(), lambda row: row["stepindex"])]
        if test.state != "finish" and not self.quirks.layer_has_running_step:
            steps = steps[:-1]
        steps = steps[self.quirks.layer_cap]
        add(reply, "downloadStepLayer", **asked.attrib | {"testid": test.test_id})
        listed = add(reply, "list", count=len(steps))
        for rows in steps:
            ends = {
                f"{end}{name}": row[name]
                for end, row in (("start", rows[0]), ("end", rows[-1]))
                for name in ("seqid", "volt", "curr")
            }
            whole = {name: rows[-1][name] for name in ("stepindex", "stepid", "cycleid", "steptype", "cap", "eng")}
            add(listed, "data", **ends, **whole, steptime=rows[-1]["testtime"], endatime=rows[-1]["atime"], dcir=0)

    def each(self, request, reply):
        found = [(asked, self.find_test(asked)) for asked in request.find("list")]
        listed = add(reply, "list", count=1 if self.quirks.wrong_count else len(found))
        return [(listed, asked, test) for asked, test in found]

    def echo(self, asked):
        address = {name: asked.get(name) for name in ("devtype", "devid", "subdevid", "chlid")}
        return address | ({"subdevid": 1} if self.quirks.wrong_subdevid else {})

    def find_test(self, asked):
        if label_of(asked) not in self.channels:
            raise RefusedError
        tests = self.channels[label_of(asked)] or [FakeTest(0)]
        wanted = [test for test in tests if str(test.test_id) == asked.get("testid")]
        return wanted[0] if wanted and self.quirks.keeps_old_tests else tests[-1]

    def find_test_with_data(self, asked):
        if label_of(asked) in self.unreachable:
            raise RefusedError
        return self.find_test(asked)


class Handler(socketserver.BaseRequestHandler):
    def handle(self):
        self.server.connections.append(self.request)
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        received = b""
        with contextlib.suppress(OSError):
            while data := self.request.recv(65536):
                received += data
                if received.endswith(b"#\r\n"):
                    self.reply_to(fromstring(received[: received.rindex(b"</bts>") + 6]))
                    received = b""

    def reply_to(self, request):
        try:
            reply = self.server.answer(request)
        except RefusedError:
            if self.server.quirks.refusal == "close":
                raise ConnectionError from None
            return
        size = 7 if self.server.quirks.dribbles else len(reply)
        for start in range(0, len(reply), size):
            self.request.sendall(reply[start : start + size])


class DirectTransport:
    """Stands for the client's transport, and asks the fake without a socket."""

    def __init__(self, bts):
        self.bts = bts

    def request(self, command, body=()):
        request = fromstring(f"<bts><cmd>{command}</cmd></bts>")
        request.extend(body)
        return parse_reply(self.on_the_way(self.bts.answer(request)), command)

    def on_the_way(self, reply):
        return reply


def add(parent, tag, text=None, **attributes):
    child = SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
    child.text = text
    return child


def label_of(address):
    return "-".join(str(address.get(name)) for name in ("devid", "subdevid", "chlid"))
