"""How a forecast came about."""

from enum import IntEnum


class Status(IntEnum):
    """Anything but `OK` is a fallback. The numbers are stored, so new ones go at the end."""

    OK = 0
    NO_FORECAST = 1
    """No member is present. The only status without a distribution."""
    RAW_ENSEMBLE = 2
    """Too few cases to fit: the members, dressed with default kernels."""
    SHORT_WINDOW = 3
    """Fitted on fewer cases than the window asks for."""
    ALL_DRY = 4
    """No wet day to learn amounts from."""
    FEW_WET_DAYS = 5
    """Too few wet days to learn amounts from."""
    ALL_WET = 6
    """No dry day to learn the probability of one from."""
    CONSTANT = 7
    """The window has no errors to learn a spread from, as when every observation is the same."""
    UNCONVERGED = 8
    """The likelihood was still rising at the last step allowed."""
    COLD_START = 9
    """A new station, forecast from the rest of the network."""
    BEYOND_EXPERIENCE = 10
    """The ensemble forecasts something far outside what the method was trained on."""
    FEW_MEMBERS = 11
    """Too few members have this variable and lead for the probabilities to be trusted."""
    STALE_OBSERVATIONS = 12
    """The station's observations have long been absent or set aside, so its bias may be old."""

    @property
    def label(self) -> str:
        return self.name.lower()
