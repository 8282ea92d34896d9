"""mosquitto with the configuration and the access list of deploy/."""

import subprocess
from pathlib import Path

from tests.support.mosquitto import Mosquitto

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
ACCOUNTS = ("gateway", "cycler", "viewer")


def password_of(account):
    return f"secret-of-{account}"


class DeployedBroker(Mosquitto):
    """Only the port and the folder differ from an installed one. `config` lines follow the listener's."""

    def __init__(self, folder, *config, access_list=None):
        shipped = (DEPLOY / "mosquitto" / "bms-prog.conf").read_text().replace("/etc/mosquitto", str(folder))
        lines = [line for line in shipped.splitlines() if not line.startswith("listener")]
        super().__init__(folder, *config, base=[*lines, f"persistence_location {folder}/"])
        (self.folder / "bms-prog.acl").write_text(access_list or (DEPLOY / "mosquitto" / "bms-prog.acl").read_text())
        passwords = self.folder / "bms-prog.passwords"
        passwords.write_text("".join(f"{account}:{password_of(account)}\n" for account in ACCOUNTS))
        subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
        for account in ACCOUNTS:
            (self.folder / f"{account}.password").write_text(password_of(account))

    def access(self, account):
        """As keys of BrokerSettings."""
        return {"url": self.url, "username": account, "password_file": str(self.folder / f"{account}.password")}

    def flags(self, account="gateway"):
        return ["--broker", self.url, "--username", account, "--password-file", self.access(account)["password_file"]]

    def client_of(self, account, *topics, **options):
        return self.client(*topics, **self.access(account), **options)
