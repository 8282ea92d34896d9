"""Who may do what.

Anyone on this machine may look, unless there is a view token. Editing always takes the edit token, and only as a
bearer token: a browser never adds one of its own accord, and lets no other site add one.
"""

import base64
import hmac
import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import urlsplit

from bms_prog.gateway.config import TOKEN_VARIABLE
from bms_prog.web.exchange import Refusal
from firmware_bridge.contract.records import InputError

Headers = Mapping[str, str]
"""By names such as SEC_FETCH_SITE."""


def check_address(host: str, token: str | None) -> None:
    if not token and not _is_loopback(host):
        raise InputError(
            f"serving the page on {host or 'every address'} lets other machines read it, which needs a token: "
            f"set {TOKEN_VARIABLE}, or use --http 127.0.0.1:PORT"
        )


@dataclass(frozen=True)
class Access:
    view_token: str | None = field(repr=False)
    edit_token: str | None = field(repr=False)

    def require_viewer(self, headers: Headers) -> None:
        if self.view_token:
            if not any(_holds(headers, token, "basic", "bearer") for token in (self.view_token, self.edit_token)):
                # A Basic challenge would have a browser ask for a password when it is the edit token that is wrong.
                scheme = "Bearer" if headers.get("AUTHORIZATION", "").lower().startswith("bearer") else "Basic"
                raise Refusal(
                    HTTPStatus.UNAUTHORIZED,
                    "Give the token as the password, with any user name, or as 'Authorization: Bearer TOKEN'.",
                    {"WWW-Authenticate": f'{scheme} realm="bms-prog", charset="UTF-8"'},
                )
        elif not _names_this_machine(headers.get("HOST", "localhost")):
            raise Refusal(HTTPStatus.FORBIDDEN, "Without a token, this gateway answers only to localhost or 127.0.0.1.")

    def require_editor(self, headers: Headers) -> None:
        if _comes_from_another_site(headers):
            raise Refusal(HTTPStatus.FORBIDDEN, "Another web site may not edit this gateway.")
        if not _holds(headers, self.edit_token, "bearer"):
            raise Refusal(HTTPStatus.FORBIDDEN, "Editing needs the edit token, as 'Authorization: Bearer TOKEN'.")
        self.require_viewer(headers)

    def is_editor(self, headers: Headers) -> bool:
        try:
            self.require_editor(headers)
        except Refusal:
            return False
        return True


def _holds(headers: Headers, token: str | None, *schemes: str) -> bool:
    """Programs send it as a bearer token, and browsers as the password of any user."""
    scheme, _, credentials = headers.get("AUTHORIZATION", "").partition(" ")
    if not token or scheme.lower() not in schemes:
        return False
    offered = credentials.strip().encode("latin-1")
    if scheme.lower() == "basic":
        try:
            offered = base64.b64decode(offered).partition(b":")[2]
        except ValueError:
            return False
    return hmac.compare_digest(offered, token.encode())


def _comes_from_another_site(headers: Headers) -> bool:
    """Browsers say so outright to a secure or local address. To any other they give only their origin."""
    if "SEC_FETCH_SITE" in headers:
        return headers["SEC_FETCH_SITE"] != "same-origin"
    return "ORIGIN" in headers and headers["ORIGIN"].partition("://")[2].lower() != headers.get("HOST", "").lower()


def _names_this_machine(host_header: str) -> bool:
    """A web site can point its own name at 127.0.0.1, but its visitors' browsers then send that name as the host."""
    try:
        return _is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
