"""What the service refuses, besides `InputError`, for the API to turn into statuses."""

from givd.errors import GivdError
from givd.gnss.timescales import format_time
from givd.store.errors import DatabaseUnavailable

__all__ = ["DatabaseUnavailable", "NoValidFit", "NotFound"]


class NotFound(GivdError):
    """No station or refit has that id."""


class NoValidFit(GivdError):
    """No fit of a model is in force: now, if `at_s` is None."""

    def __init__(self, model: str, at_s: float | None = None) -> None:
        when = "now" if at_s is None else f"at {format_time(at_s)}"
        super().__init__(f"no {model} fit is valid {when}.")
        self.model, self.at_s = model, at_s
