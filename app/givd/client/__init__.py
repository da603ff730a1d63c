"""The single-frequency user's library: delays from a server, or offline from a correction."""

from givd.client.answers import Delay, Delays, State
from givd.client.client import Client
from givd.client.correction import Correction
from givd.client.documents import from_json
from givd.client.errors import (
    BadAnswerError,
    ClientError,
    NotFoundError,
    ProblemError,
    RefusedError,
    TimedOutError,
    UnavailableError,
    UnreachableError,
)
from givd.client.frames import from_frames
from givd.gnss.geometry import Rays

__all__ = [
    "BadAnswerError",
    "Client",
    "ClientError",
    "Correction",
    "Delay",
    "Delays",
    "NotFoundError",
    "ProblemError",
    "Rays",
    "RefusedError",
    "State",
    "TimedOutError",
    "UnavailableError",
    "UnreachableError",
    "from_frames",
    "from_json",
]
