"""Takes tokens and passwords out of text that is about to be logged or stored."""

import re
from typing import Any
from urllib.parse import unquote

from givd.service.settings import Settings

MARK = "[secret]"
# A shorter one is hidden only where it stands as a password: `givd` is also an ordinary word.
MIN_SECRET_LENGTH = 8

_URL_PASSWORD = re.compile(r"(://[^\s:/@]{0,256}:)([^\s/]{1,1024})(?=@)")
_NAMED_PASSWORD = re.compile(r"(password=)('[^']{0,1024}'|[^\s&]+)", re.IGNORECASE)
_CREDENTIALS = re.compile(r"(\b(?:Bearer|Basic) )[\w.~+/=-]{8,}")
_TOKEN = re.compile(r"()givd_[\w-]{43}")


class Redactor:
    def __init__(self, settings: Settings) -> None:
        secrets = [settings.admin_token or "", settings.caster_password or ""]
        for url in (settings.database_url or "", settings.replica_url or ""):
            for shape in (_URL_PASSWORD, _NAMED_PASSWORD):
                secrets += [form(m[2]) for m in shape.finditer(url) for form in (str, unquote)]
        known = {secret for secret in secrets if len(secret) >= MIN_SECRET_LENGTH}
        self._known = sorted(known, key=len, reverse=True)

    def text(self, text: str) -> str:
        for secret in self._known:
            text = text.replace(secret, MARK)
        for shape in (_URL_PASSWORD, _NAMED_PASSWORD, _CREDENTIALS, _TOKEN):
            text = shape.sub(rf"\1{MARK}", text)
        return text.encode(errors="replace").decode()

    def values(self, document: dict[str, Any]) -> dict[str, Any]:
        return {name: self.text(v) if isinstance(v, str) else v for name, v in document.items()}
