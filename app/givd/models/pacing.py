"""Lets a server build a model's tables in short bursts, between its requests."""

from collections.abc import Callable
from contextvars import ContextVar

# Called between the stages of a long preparation. It does nothing unless a thread sets it.
between_stages: ContextVar[Callable[[], object]] = ContextVar("between_stages", default=tuple)


def give_way() -> None:
    between_stages.get()()
