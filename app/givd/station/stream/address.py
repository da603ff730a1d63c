"""Where a stream comes from: `tcp://host:port` or `ntrip[s]://user:password@host:port/MOUNT`."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote

from givd.errors import InputError
from givd.station.network.addresses import saved_login

PASSWORD_VARIABLE = "GIVD_NTRIP_PASSWORD"
NTRIP_PORT = 2101
_USUAL_PORTS = {"tcp": 0, "ntrip": NTRIP_PORT, "ntrips": 443}

# The credentials run to the last @, so that a password needs no escaping.
_ADDRESS = re.compile(
    r"(?P<scheme>tcp|ntrips?)://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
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
    is_tls: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """The error never repeats the text, which may hold a password."""
        if match := len(text) <= _MAX_ADDRESS_LENGTH and _ADDRESS.fullmatch(text.strip()):
            scheme = match["scheme"].lower()
            is_ntrip, port = scheme != "tcp", int(match["port"] or _USUAL_PORTS[scheme])
            mount, user = match["mount"] or "", unquote(match["user"] or "")
            if 0 < port < 2**16 and (mount if is_ntrip else not (mount or user)):
                password = unquote(match["password"] or "")
                if is_ntrip and not password:
                    user, password = _stored_login(match["host"], user)
                return cls(match["host"], port, mount, user, password, scheme == "ntrips")
        raise InputError(
            "a stream's address is tcp://host:port or ntrip://user:password@host:port/MOUNT."
        )

    def __str__(self) -> str:
        place = f"{self.host}:{self.port}"
        scheme = "ntrips" if self.is_tls else "ntrip"
        return f"{scheme}://{place}/{self.mount}" if self.mount else f"tcp://{place}"


def _stored_login(host: str, user: str) -> tuple[str, str]:
    """The host's own entry in `.netrc`, if it is this user's; or else the environment's."""
    with suppress(InputError):  # a faulty file must not stop a stream that has no use for it
        if (saved := saved_login(host)) and user in ("", saved[0]):
            return saved
    return user, os.getenv(PASSWORD_VARIABLE, "")
