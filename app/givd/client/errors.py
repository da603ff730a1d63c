"""What can go wrong between the library and a server."""

from givd.errors import GivdError


class ClientError(GivdError):
    """A request that gave no usable answer."""


class UnreachableError(ClientError):
    """The connection could not be made, or broke."""


class TimedOutError(UnreachableError):
    """The server was silent for longer than the time-out."""


class BadAnswerError(ClientError):
    """An answer that is not what a givd server sends."""


class ProblemError(ClientError):
    """The server answered with an error status; `detail` is the cause that it gave."""

    def __init__(self, status: int, detail: str, retry_after_s: float | None = None) -> None:
        super().__init__(status, detail, retry_after_s)
        self.status, self.detail, self.retry_after_s = status, detail, retry_after_s

    def __str__(self) -> str:
        return f"the server answered {self.status}: {self.detail}"


class RefusedError(ProblemError):
    """The request is wrong, and sending it again will not help."""


class NotFoundError(ProblemError):
    """No fit was valid at the time asked for, or the URL has no such route."""


class UnavailableError(ProblemError):
    """No fit is valid now, or the server cannot answer yet. Try again after `retry_after_s`."""
