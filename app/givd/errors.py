"""The errors that are meant for a person: each message names the cause and, if it can, the fix."""


class GivdError(Exception):
    """Shown as one line by a command, and as a problem document by the API."""


class InputError(GivdError, ValueError):
    """A file, row or argument that cannot be used."""

    def __init__(self, cause: str, source: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, source, line)
        self.cause, self.source, self.line = cause, source, line

    def __str__(self) -> str:
        place = [self.source, None if self.line is None else f"line {self.line}"]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.cause}" if where else self.cause


class LimitError(InputError):
    """Input past a stated limit on size."""


class FitError(GivdError):
    """A fit that could not be made, or that failed its sanity checks."""


class TooFewDataError(FitError):
    """A window without enough usable observations: expected on a cold start or in an outage."""


class Routine(str):
    """A note that needs no action. Commands show it only under `--verbose`."""

    __slots__ = ()


def about(source: object, note: str) -> str:
    """The note with a file or station in front, still routine if it was."""
    return type(note)(f"{source}: {note}")
