"""Waking a thread that waits on sockets."""

import contextlib
import socket


class Bell:
    """Any thread may ring it, which makes `listener` readable until it is hushed."""

    def __init__(self) -> None:
        self.listener, self._ringer = socket.socketpair()
        self.listener.setblocking(False)
        self._ringer.setblocking(False)

    def ring(self) -> None:
        with contextlib.suppress(OSError):
            self._ringer.send(b"!")

    def hush(self) -> None:
        with contextlib.suppress(OSError):
            self.listener.recv(4096)

    def close(self) -> None:
        self.listener.close()
        self._ringer.close()
