"""Where the two tokens come from. One lets its holder look, the other also edit."""

import os
import secrets
from pathlib import Path

from bms_prog.gateway.config import TOKEN_VARIABLE
from firmware_bridge.contract.records import InputError

EDIT_TOKEN_VARIABLE = "BMS_PROG_EDIT_TOKEN"

_KEPT_AS = "edit-token"
_RANDOM_BYTES = 24


def given_edit_token(file: str | None, view_token: str | None) -> str | None:
    """The one that the user chose, if any."""
    if file is not None:
        token = _read(Path(file))
    elif not (token := os.environ.get(EDIT_TOKEN_VARIABLE, "").strip()):
        return None
    if token == view_token:
        raise InputError(f"the edit token is the same as {TOKEN_VARIABLE}, so every viewer could edit: choose another")
    return token


def kept_edit_token(state: Path) -> tuple[str, Path]:
    """The store's own token and its file. It is made once, so that a link outlasts a restart."""
    path = state / _KEPT_AS
    try:
        if not path.exists():
            _write_new(path)
    except OSError as error:
        raise InputError(f"cannot write the edit token's file {path}: {error.strerror}") from None
    return _read(path), path


def _write_new(path: Path) -> None:
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with open(draft, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(secrets.token_urlsafe(_RANDOM_BYTES) + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _read(path: Path) -> str:
    try:
        token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"cannot read the edit token's file {path}: {error.strerror}") from None
    if not token:
        raise InputError(f"the edit token's file {path} is empty")
    return token
