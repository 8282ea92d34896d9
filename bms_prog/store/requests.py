"""A table in which commands leave requests for whoever holds the lock, and find the replies."""

import sqlite3

import msgspec
from msgspec import Struct

from firmware_bridge.contract.records import InputError


class Reply(Struct, frozen=True):
    text: str
    refused: bool = False

    def text_or_raise(self) -> str:
        if self.refused:
            raise InputError(self.text)
        return self.text


def post(connection: sqlite3.Connection, request: Struct) -> int:
    return (
        connection.execute("INSERT INTO requests (request) VALUES (?)", (msgspec.msgpack.encode(request),)).lastrowid
        or 0
    )


def waiting(connection: sqlite3.Connection) -> tuple[int, bytes] | None:
    """The oldest request without a reply, and its id."""
    rows = connection.execute("SELECT id, request FROM requests WHERE reply IS NULL ORDER BY id LIMIT 1").fetchall()
    return rows[0] if rows else None


def answer(connection: sqlite3.Connection, request_id: int, reply: Reply) -> None:
    connection.execute(
        "UPDATE requests SET request = x'', reply = ? WHERE id = ?", (msgspec.json.encode(reply), request_id)
    )


def reply(connection: sqlite3.Connection, request_id: int) -> Reply | None:
    rows = connection.execute("SELECT reply FROM requests WHERE id = ? AND reply NOT NULL", (request_id,)).fetchall()
    return msgspec.json.decode(rows[0][0], type=Reply) if rows else None


def withdraw(connection: sqlite3.Connection, request_id: int) -> None:
    connection.execute("DELETE FROM requests WHERE id = ?", (request_id,))
