"""A serial rig that numbers its lines and repeats each until the gateway acknowledges it."""

import contextlib
import itertools
import os
import queue
import threading

from firmware_bridge.contract.messages import encode
from firmware_bridge.serial.framing import frame
from tests.support.devices import SerialDevice

_RESEND_S = 0.2


class LosslessRig:
    def __init__(self, port):
        self._device = SerialDevice(port)
        self.port = self._device.port
        self.sent = self.acknowledged = 0
        self._waiting = queue.Queue()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send_all, daemon=True)

    def __enter__(self):
        # A real line drops what nobody reads, where a pseudo-terminal would hold up its writer.
        os.set_blocking(self._device.fd, False)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._waiting.put(None)
        self._thread.join()
        self._device.unplug()

    def send(self, measurements):
        for measurement in measurements:
            self.sent += 1
            self._waiting.put(measurement)

    def _send_all(self):
        for number, measurement in zip(itertools.count(), iter(self._waiting.get, None)):
            line = frame(encode(measurement), number)
            while not self._is_answered(line, b"ACK %d %s" % (number, line[-9:])):
                if self._stop.is_set():
                    return
            self.acknowledged += 1

    def _is_answered(self, line, answer):
        heard = b""
        with contextlib.suppress(BlockingIOError):
            self._device.write(b"\n" + line)
            while answer not in heard and (more := self._device.read(_RESEND_S)):
                heard += more
        return answer in heard
