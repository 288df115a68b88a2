"""Layout 1 of the Redis keys. docs/consumers.md is the contract."""

from dataclasses import dataclass

LAYOUT_VERSION = 1
SAMPLE_DTYPE = "<f4"
NO_EDITION = "none"
"""What the announcement of a withdrawal names if no edition is left."""


@dataclass(frozen=True)
class Keys:
    """An edition is one revision of one run, such as `20040129T0000Z.r1`. It never changes."""

    prefix: str

    @property
    def latest(self) -> str:
        return self._key("latest")

    @property
    def announcements(self) -> str:
        return self._key("announcements")

    @property
    def announced(self) -> str:
        return self._key("announced")

    @property
    def withdrawn(self) -> str:
        return self._key("withdrawn")

    @property
    def data(self) -> str:
        """What the keys of all editions start with."""
        return self._key("forecast:")

    def run(self, run_id: str) -> str:
        return self._key(f"run:{run_id}")

    def manifest(self, edition: str) -> str:
        return self._key(f"forecast:{edition}:manifest")

    # The station comes last, so that no id can be mistaken for another key.
    def samples(self, edition: str, station: str) -> str:
        return self._key(f"forecast:{edition}:samples:{station}")

    def summary(self, edition: str, station: str) -> str:
        return self._key(f"forecast:{edition}:summary:{station}")

    def _key(self, name: str) -> str:
        return f"{self.prefix}:v{LAYOUT_VERSION}:{name}"
