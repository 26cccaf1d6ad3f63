"""Failures that the user can mend. Each message names the cause and the remedy."""


class BrightcoreError(Exception):
    """The base of every failure that the user can mend."""


class InputError(BrightcoreError, ValueError):
    """A file or an array cannot be used as it is."""


class SettingsError(BrightcoreError, ValueError):
    """An option is unknown, out of range or at odds with another."""


class OutputError(BrightcoreError, OSError):
    """A file cannot be written where it was asked for."""
