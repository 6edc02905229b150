"""What a Client raises."""


class Error(Exception):
    """Any failure of a Client. Raised as it is for a bad endpoint, timeout or key folder."""


class RefusedError(Error, ValueError):
    """The request was wrong. Nothing changed, and the sample may be sent again."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


class NoPlanError(Error, TimeoutError):
    """No answer came and no planned move is left. Make the plant safe, and keep calling."""
