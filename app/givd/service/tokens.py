"""Bearer tokens: 256 random bits each, so a plain hash is enough to store them."""

import hashlib
import os
import secrets
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from givd.errors import InputError
from givd.service.settings import Settings


def new_token() -> str:
    return "givd_" + secrets.token_urlsafe(32)


def hash_token(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


@dataclass(frozen=True)
class AdminToken:
    value: str = field(repr=False)
    path: Path | None = None  # None if it came from the settings
    is_new: bool = False

    def matches(self, token: str) -> bool:
        return secrets.compare_digest(hash_token(token), hash_token(self.value))


def load_admin_token(settings: Settings) -> AdminToken:
    """The configured token; or else the data folder's, which exactly one caller finds new."""
    if settings.admin_token:
        return AdminToken(settings.admin_token)
    path = settings.data_dir / "admin-token"
    is_new = not path.exists() and _create(path)
    if not (value := path.read_text().strip()):
        raise InputError("the admin token is empty. Delete the file to have one made.", str(path))
    return AdminToken(value, path, is_new)


def _create(path: Path) -> bool:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Written with mode 600 and then linked, so that no process reads half a token.
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        print(new_token(), file=draft, flush=True)
        try:
            os.link(draft.name, path)
        except FileExistsError:
            return False
    return True
