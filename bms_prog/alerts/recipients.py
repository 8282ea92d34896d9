"""Where alerts go, through Apprise. A URL holds a password or a token, so none is logged, stored or shown."""

import hashlib
import logging
from collections.abc import Sequence
from typing import Any

from bms_prog.alerts.digest import Digest
from firmware_bridge.contract.records import InputError

_TALKATIVE_LOGGERS = ("apprise", "urllib3")
"""Both quote URLs when something fails."""


class Recipient:
    def __init__(self, name: str, service: Any) -> None:
        self.name = name
        """Safe to show."""
        self.key = hashlib.sha256(service[0].url(privacy=True).encode()).hexdigest()[:16]
        """The same after a restart, and made without the secrets."""
        self._service = service

    def send(self, digest: Digest) -> bool:
        """Whether the service took it. Blocks for as long as the service's time-outs."""
        return bool(self._service.notify(title=digest.title, body=digest.body, body_format="text"))


def recipients_of(urls: Sequence[str]) -> list[Recipient]:
    if not urls:
        return []
    for name in _TALKATIVE_LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        import apprise
    except ImportError:
        raise InputError("notify needs an extra: pip install 'bms-prog[alerts]'") from None
    asset = apprise.AppriseAsset(app_id="bms-prog", app_desc="bms-prog", async_mode=False)
    recipients: list[Recipient] = []
    for number, url in enumerate(urls, 1):
        service = apprise.Apprise(asset=asset)
        if not service.add([url.strip()]) or len(service) != 1:
            raise InputError(
                f"entry {number} of notify is not a URL that Apprise knows. A webhook is json://HOST/PATH, or jsons:// "
                "with TLS; mail is mailtos://USER:PASSWORD@HOST?to=ADDRESS"
            )
        recipient = Recipient(f"notify entry {number} ({service[0].service_name})", service)
        # URLs that differ only in their secrets are still told apart, by their order.
        while any(other.key == recipient.key for other in recipients):
            recipient.key += "+"
        recipients.append(recipient)
    return recipients
