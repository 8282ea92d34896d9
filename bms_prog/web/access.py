"""Who may read: anyone on this machine, or whoever holds the token."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from bms_prog.gateway.config import TOKEN_VARIABLE
from firmware_bridge.contract.records import InputError


def check_address(host: str, token: str | None) -> None:
    if not token and not _is_loopback(host):
        raise InputError(
            f"serving the page on {host or 'every address'} lets other machines read it, which needs a token: "
            f"set {TOKEN_VARIABLE}, or use --http 127.0.0.1:PORT"
        )


def names_this_machine(host_header: str) -> bool:
    """A web site can point its own name at 127.0.0.1, but its visitors' browsers then send that name as the host."""
    try:
        return _is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def holds_token(authorization: str, token: str) -> bool:
    """Programs send it as a bearer token, and browsers as the password of any user."""
    scheme, _, credentials = authorization.partition(" ")
    offered = credentials.strip().encode("latin-1")
    if scheme.lower() == "basic":
        try:
            offered = base64.b64decode(offered).partition(b":")[2]
        except ValueError:
            return False
    elif scheme.lower() != "bearer":
        return False
    return hmac.compare_digest(offered, token.encode())


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
