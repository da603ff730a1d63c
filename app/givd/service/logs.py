"""One log format for every process: an event to a line, as text or JSON, with no secrets."""

import logging
import re
import sys
import threading
from collections.abc import Iterable
from datetime import UTC, datetime
from logging.handlers import WatchedFileHandler
from typing import Any
from urllib.parse import unquote

import orjson

from givd.errors import GivdError
from givd.service.settings import Settings

MARK = "[secret]"
# A shorter one is hidden only where it stands as a password: `givd` is also an ordinary word.
MIN_SECRET_LENGTH = 8

_URL_PASSWORD = re.compile(r"(://[^\s:/@]{0,256}:)([^\s/]{1,1024})(?=@)")
_NAMED_PASSWORD = re.compile(r"(password=)('[^']{0,1024}'|[^\s&]+)", re.IGNORECASE)
_CREDENTIALS = re.compile(r"(\b(?:Bearer|Basic) )[\w.~+/=-]{8,}")
_TOKEN = re.compile(r"()givd_[\w-]{43}")
# All that a terminal or a reader of lines would act on.
_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029]")


class Redactor:
    """Takes tokens and passwords out of text that is about to be logged or stored."""

    def __init__(self, settings: Settings) -> None:
        secrets = [settings.admin_token or "", settings.caster_password or ""]
        for url in (settings.database_url or "", settings.replica_url or ""):
            for pattern in (_URL_PASSWORD, _NAMED_PASSWORD):
                secrets += [form(m[2]) for m in pattern.finditer(url) for form in (str, unquote)]
        known = {secret for secret in secrets if len(secret) >= MIN_SECRET_LENGTH}
        self._known = sorted(known, key=len, reverse=True)

    def text(self, text: str) -> str:
        for secret in self._known:
            text = text.replace(secret, MARK)
        for pattern in (_URL_PASSWORD, _NAMED_PASSWORD, _CREDENTIALS, _TOKEN):
            text = pattern.sub(rf"\1{MARK}", text)
        return text.encode(errors="replace").decode()

    def values(self, document: dict[str, Any]) -> dict[str, Any]:
        return {name: self.text(v) if isinstance(v, str) else v for name, v in document.items()}


def fields(**values: str | float | None) -> dict[str, Any]:
    """For a logging call's `extra`: values that a JSON line gives under names of their own."""
    return {"fields": values}


class Formatter(logging.Formatter):
    def __init__(self, role: str, redact: Redactor, as_json: bool) -> None:
        super().__init__()
        self._role, self._redact, self._as_json = role, redact, as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        event = {
            "time": time.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "process": self._role,
            "pid": record.process,
            "logger": record.name,
            "message": record.getMessage().rstrip(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            event["exception"] = self.formatException(record.exc_info)
        event = self._redact.values(event)
        return _json(event) if self._as_json else "\n".join(_text(event))


def _json(event: dict[str, Any]) -> str:
    line = orjson.dumps(event, default=str).decode()
    return _CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", line)


def _text(event: dict[str, Any]) -> Iterable[str]:
    yield _escaped(
        f"{event['time']} {event['level'].upper()} {event['process']} {event['message']}"
    )
    # Indented, so that no text in a traceback can pass for an event.
    for line in event.get("exception", "").splitlines():
        yield "    " + _escaped(line)


def _escaped(text: str) -> str:
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def configure_logging(settings: Settings, role: str) -> None:
    """Log to standard error, unless the program that embeds givd has set up logging itself."""
    if logging.getLogger().handlers:
        return
    chosen = settings.log_format
    as_json = chosen == "json" or (chosen == "auto" and not sys.stderr.isatty())
    handlers: list[logging.Handler] = [logging.StreamHandler()]
    if settings.log_file:
        handlers[0].setLevel(logging.ERROR)
        try:
            handlers.append(WatchedFileHandler(settings.log_file.expanduser(), encoding="utf-8"))
        except OSError as error:
            cause = f"cannot write GIVD_LOG_FILE, {settings.log_file}: {error.strerror}."
            raise GivdError(cause) from None
    for handler in handlers:
        handler.setFormatter(Formatter(role, Redactor(settings), as_json))
    logging.basicConfig(handlers=handlers)
    logging.getLogger("givd").setLevel(logging.INFO)
    logging.captureWarnings(True)
    threading.excepthook = _log_end_of_thread


def _log_end_of_thread(ended: threading.ExceptHookArgs) -> None:
    logging.getLogger(__name__).error("a thread ended on a fault", exc_info=ended.exc_value)
