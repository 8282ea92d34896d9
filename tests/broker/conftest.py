from tests.support.gateway import lab

__all__ = ["lab"]
