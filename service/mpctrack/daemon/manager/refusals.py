"""Requests that are turned down, each with a code that says why."""

from mpctrack.errors import Error


class RefusalError(Error):
    def __init__(self, code: str, message: str, field: str | None = None) -> None:
        super().__init__(message, field)
        self.code = code
