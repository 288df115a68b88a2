"""The errors bmacop raises on purpose. The command line prints each as one line."""

from os import PathLike


class BmacopError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(BmacopError, ValueError):
    """A file, argument or message that cannot be used. Trying again will not help."""

    def __init__(
        self, cause: str, *, file: str | PathLike[str] | None = None, place: str | None = None
    ) -> None:
        self.cause = cause
        self.file = file
        self.place = place
        super().__init__(": ".join(str(part) for part in (file, place, cause) if part))


class SettingsError(InputError):
    """The settings are missing, misspelt or contradict each other."""


class UnsupportedError(InputError):
    """Well-formed input of a kind, or a format version, that this release does not read."""


class DamagedError(InputError):
    """A file that fails its checksum, or that hangs or crashes the library that reads it."""


class LimitError(InputError):
    """Input beyond one of the bounds in `bmacop.limits`."""


class UnavailableError(BmacopError):
    """A server, feed or disk is failing. Trying again later may help."""


class NotFoundError(BmacopError, LookupError):
    """The run, member or station asked for is not there, or not yet."""
