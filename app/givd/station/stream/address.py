"""Where a stream comes from: `tcp://host:port` or `ntrip://user:password@host:port/MOUNT`."""

import os
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote

from givd.errors import InputError

PASSWORD_VARIABLE = "GIVD_NTRIP_PASSWORD"
NTRIP_PORT = 2101

# The credentials run to the last @, so that a password needs no escaping.
_ADDRESS = re.compile(
    r"(?P<scheme>tcp|ntrip)://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*\.?|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}))?"
    r"(?:/(?P<mount>[\w.~%+-]{0,100}))?",
    re.IGNORECASE | re.ASCII,
)
_MAX_ADDRESS_LENGTH = 1000


@dataclass(frozen=True)
class StreamAddress:
    host: str
    port: int
    mount: str = ""  # empty for plain TCP
    user: str = ""
    password: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """The error never repeats the text, which may hold a password."""
        if match := len(text) <= _MAX_ADDRESS_LENGTH and _ADDRESS.fullmatch(text.strip()):
            is_ntrip = match["scheme"].lower() == "ntrip"
            port = int(match["port"] or (NTRIP_PORT if is_ntrip else 0))
            mount, user = match["mount"] or "", unquote(match["user"] or "")
            if 0 < port < 2**16 and (mount if is_ntrip else not (mount or user)):
                password = unquote(match["password"] or "") or os.getenv(PASSWORD_VARIABLE, "")
                return cls(match["host"], port, mount, user, password if is_ntrip else "")
        raise InputError(
            "a stream's address is tcp://host:port or ntrip://user:password@host:port/MOUNT."
        )

    def __str__(self) -> str:
        place = f"{self.host}:{self.port}"
        return f"ntrip://{place}/{self.mount}" if self.mount else f"tcp://{place}"
