"""What the other columns say of the way that readings were understood."""

from msgspec import Struct


class Witness(Struct, frozen=True):
    name: str
    agrees: bool
    detail: str
