"""A loopback relay in front of a broker, which can make it look older or like RabbitMQ, or lose what passes."""

import contextlib
import socket
import threading

from bms_prog.broker.embedded.packets import Fields, packet, read_publish, take_packet

_CONNECT, _PUBLISH, _PUBACK = 1, 3, 4


class Relay:
    """`loses` says of a client's message whether it is to be acknowledged and dropped. `sent` keeps them all."""

    def __init__(self, broker, knows_v5=True, loses=lambda _: False, splits_dots=False):
        self.sent = []
        self._port, self._knows_v5, self._loses = broker.port, knows_v5, loses
        self._splits_dots = splits_dots
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        _spawn(self._accept)
        return self

    def __exit__(self, *_):
        self.cut()

    def cut(self):
        for connection in self._sockets:
            _hang_up(connection)
            connection.close()

    def _accept(self):
        while True:
            client, _ = self._listener.accept()
            broker = socket.create_connection(("127.0.0.1", self._port))
            self._sockets += [client, broker]
            turn = threading.Lock()
            _spawn(self._inspect, client, broker, turn)
            _spawn(_pass_back, client, broker, turn)

    def _inspect(self, client, broker, turn):
        is_v5 = False
        for first_byte, body in _packets(client):
            if first_byte >> 4 == _CONNECT and (is_v5 := body[6] == 5) and not self._knows_v5:
                break
            if first_byte >> 4 == _PUBLISH:
                message, message_id = read_publish(first_byte, Fields(body, is_v5))
                self.sent.append(message)
                if self._loses(message):
                    with turn:
                        client.sendall(packet(_PUBACK, message_id.to_bytes(2)))
                    continue
                if self._splits_dots:
                    body = body[:2] + body[2:].replace(b".", b"/", message.topic.count("."))
            broker.sendall(packet(first_byte >> 4, body, first_byte & 15))
        _hang_up(broker)


def _pass_back(client, broker, turn):
    for first_byte, body in _packets(broker):
        with turn:
            client.sendall(packet(first_byte >> 4, body, first_byte & 15))
    _hang_up(client)


def _packets(connection):
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    buffer = bytearray()
    with contextlib.suppress(OSError):
        while data := connection.recv(1 << 16):
            buffer += data
            yield from iter(lambda: take_packet(buffer, 1 << 30), None)  # noqa: B023


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _spawn(work, *arguments):
    def quietly():
        with contextlib.suppress(OSError):
            work(*arguments)

    threading.Thread(target=quietly, daemon=True).start()
