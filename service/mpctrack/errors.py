"""What mpctrack raises when it is given something that it cannot use."""


class Error(Exception):
    """Bad input. The message is complete by itself, and nothing has changed.

    `field` is the key at fault, such as `controller.Q` or `x`, or None if no one key is.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class ConfigError(Error, ValueError):
    """A config that cannot work."""


class InputError(Error, ValueError):
    """A reference or a measurement that does not fit the loop."""


class StaleError(InputError):
    """A sample index from the past."""


class ConfigWarning(UserWarning):
    """A config that runs, but without the usual guarantees."""
