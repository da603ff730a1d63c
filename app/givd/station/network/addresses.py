"""A source's address taken apart, with its password kept out of sight."""

import netrc
import os
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote

from givd.errors import InputError

STREAM_SCHEMES = ("ntrip", "ntrips", "tcp")
DOWNLOAD_SCHEMES = ("https", "http", "ftps", "ftp", "s3")
PASSWORD_VARIABLE = "GIVD_DOWNLOAD_PASSWORD"

# As in a stream's address, the credentials run to the last @, so a password needs no escaping.
_REMOTE = re.compile(
    r"(?P<scheme>\w+)://(?:(?P<user>[^:/]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?|\[[0-9a-fA-F:.]+\])(?::(?P<port>\d{1,5}))?"
    r"(?P<path>/.+)",
    re.ASCII,
)


def scheme_of(address: str) -> str:
    """Such as `https`; empty for a path, even `C://data`: one letter is a drive."""
    found = re.match(r"([A-Za-z][A-Za-z0-9+.-]{1,20})://", address)
    return found[1].lower() if found else ""


def shown(address: str) -> str:
    """For messages: without the user, the password or the query, which may hold a key."""
    return (
        re.sub(r"(?s)://.*@", "://", address).partition("?")[0] if scheme_of(address) else address
    )


@dataclass(frozen=True)
class Remote:
    """A file on another machine. For S3, the host is the bucket."""

    scheme: str
    host: str
    port: int | None
    path: str = field(repr=False)  # with the query
    user: str = ""
    password: str = field(default="", repr=False)

    @classmethod
    def parse(cls, address: str) -> Self:
        """The error never repeats the text, which may hold a password."""
        match = _REMOTE.fullmatch(address)
        if not match or scheme_of(address) not in DOWNLOAD_SCHEMES or int(match["port"] or 0) >> 16:
            raise InputError("a file's address is like https://host/folder/file.")
        user, password = (unquote(match[part] or "") for part in ("user", "password"))
        port = int(match["port"]) if match["port"] else None
        return cls(scheme_of(address), match["host"].lower(), port, match["path"], user, password)

    @property
    def server(self) -> str:
        return f"{self.scheme}://{self.host}" + (f":{self.port}" if self.port else "")

    def login(self) -> tuple[str, str] | None:
        """The address's own; else `.netrc`'s; else its user with the environment's password."""
        if self.password:
            return self.user, self.password
        if (saved := saved_login(self.host)) and self.user in ("", saved[0]):
            return saved
        return (self.user, os.getenv(PASSWORD_VARIABLE, "")) if self.user else None


def saved_login(host: str) -> tuple[str, str] | None:
    """From `.netrc`, or the file that NETRC names. Its `default` entry is sent to nobody."""
    try:
        entry = netrc.netrc(os.getenv("NETRC") or None).hosts.get(host)
    except FileNotFoundError:
        return None
    except (netrc.NetrcParseError, OSError, UnicodeError):  # its message may quote a password
        raise InputError(".netrc cannot be used. Check its syntax, and chmod 600 it.") from None
    return (entry[0], entry[2]) if entry else None
