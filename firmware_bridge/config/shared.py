"""The configuration that `bms-prog run` and `bms-bridge` share, and how a TOML file and flags become one.

A key has the name of its flag. A source is written as its flag's text or, for more settings, as a table.
"""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from firmware_bridge.config.sources import SourceSettings
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.topics import DEFAULT_PREFIX, check_prefix
from firmware_bridge.mqtt.settings import PASSWORD_VARIABLE, BrokerSettings
from firmware_bridge.neware.settings import parse_address
from firmware_bridge.serial.settings import DEFAULT_BAUD

_PATH_KEYS = ("state", "spool", "folder", "cells")
_SECRET_HINTS = {
    "password": f"put it in the environment variable {PASSWORD_VARIABLE}, or in a file named by `password_file`",
}


class SharedConfig(SourceSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    broker: str | tuple[str, ...] | None = None
    """Several addresses are the nodes of one cluster."""
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    prefix: str = DEFAULT_PREFIX
    id: str | None = None
    baud: int = DEFAULT_BAUD
    """For serial ports that state none."""

    def __post_init__(self) -> None:
        check_prefix(self.prefix)
        if self.id is not None:
            check_name("id", self.id)
        if self.broker_settings() is None and any(self._access()):
            raise InputError("a user name, password file or certificate is given, but no broker to use it with")

    def broker_settings(self) -> BrokerSettings | None:
        if self.broker is None:
            return None
        return BrokerSettings(self.broker if isinstance(self.broker, str) else ",".join(self.broker), *self._access())

    def _access(self) -> tuple[str | None, ...]:
        return self.username, self.password_file, self.ca_file, self.cert_file, self.key_file


Config = TypeVar("Config", bound=SharedConfig)


def state_home() -> Path:
    """The folder under which this user's programs keep their state."""
    return Path(os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".local" / "state")


def read_file(path: Path) -> dict[str, Any]:
    """The keys of a TOML file. Paths in it are taken from the file's own folder."""
    try:
        data = path.read_bytes()
        values = tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the configuration {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the configuration {path} is not UTF-8 text") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"the configuration {path} is not valid TOML: {error}") from None
    if "watch" in values:
        values["watch"] = _tables("watch", values["watch"])
    return {key: _anchored(key, value, path.parent) for key, value in values.items()}


def build(kind: type[Config], values: Mapping[str, Any]) -> Config:
    """Raises InputError, naming the key, for one that is unknown or has an unusable value."""
    sources = {key: _tables(key, values.get(key, [])) for key in ("serial", "neware", "watch")}
    if type(baud := values.get("baud")) is int:
        sources["serial"] = [{"baud": baud} | port if isinstance(port, dict) else port for port in sources["serial"]]
    try:
        return msgspec.convert({**values, **sources}, kind, dec_hook=lambda path_type, text: path_type(text))
    except msgspec.ValidationError as error:
        raise InputError(_explain(kind, str(error))) from None


def _tables(key: str, entries: Any) -> list[Any]:
    entries = entries if isinstance(entries, list | tuple) else [entries]
    return [_table(key, entry) if isinstance(entry, str) else entry for entry in entries]


def _table(key: str, text: str) -> dict[str, Any]:
    if key == "neware":
        address = parse_address(text)
        return {"host": address.host, "port": address.port}
    return {"port" if key == "serial" else "folder": text}


def _anchored(key: str, value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_anchored(key, item, folder) for item in value]
    if isinstance(value, dict):
        return {
            inner: _anchored(key if key.endswith("_files") else inner, item, folder) for inner, item in value.items()
        }
    if isinstance(value, str) and (key in _PATH_KEYS or key.endswith(("_file", "_files"))):
        return str(folder / Path(value).expanduser())
    return value


def _explain(kind: type, problem: str) -> str:
    problem, _, place = problem.partition(" - at `$.")
    place = place.removesuffix("`")
    unknown = re.fullmatch("Object contains unknown field `(.*)`", problem, re.DOTALL)
    if unknown is None:
        return f"`{place}`: {problem}" if place else problem
    key = unknown[1]
    similar = difflib.get_close_matches(key, set(_keys(inspect.type_info(kind))), n=1)
    hint = _SECRET_HINTS.get(key) or (f"did you mean `{similar[0]}`?" if similar else "")
    if key in similar:
        hint = "it belongs elsewhere, and top-level keys must come before the first table"
    return f"unknown key `{key}`" + (f" in `{place}`" if place else "") + (f": {hint}" if hint else "")


def _keys(node: inspect.Type) -> Iterator[str]:
    if isinstance(node, inspect.StructType):
        for field in node.fields:
            yield field.encode_name
            yield from _keys(field.type)
    elif isinstance(node, inspect.CollectionType):
        yield from _keys(node.item_type)
