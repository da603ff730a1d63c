import json
import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.service.admin.stations import new_token
from givd.service.logs import Formatter, Redactor, fields
from givd.service.settings import Settings

REDACT = Redactor(
    Settings(
        database_url="postgresql://givd:p%40ss-of-primary@one:5432,two/givd",
        replica_url="postgresql://three/givd?password=pass-of-replica&sslmode=require",
        admin_token="token-of-admin",
        caster_password="pass-of-caster",
    )
)


def logged(as_json, text, error=None, **named):
    record = logging.makeLogRecord(
        {"name": "givd.x", "levelname": "ERROR", "msg": "%s", "args": (text,), **fields(**named)}
    )
    record.created, record.exc_info = 1_711_000_800.25, error and (type(error), error, None)
    return Formatter("worker", REDACT, as_json).format(record)


def test_both_formats():
    assert logged(False, "a\nb\x1b") == r"2024-03-21T06:00:00.250Z ERROR worker a\nb\x1b"
    event = json.loads(logged(True, "a\nb", ValueError("why"), fit_id=4))
    assert event.pop("pid") > 0
    assert event == {
        "time": "2024-03-21T06:00:00.250Z",
        "level": "error",
        "process": "worker",
        "logger": "givd.x",
        "message": "a\nb",
        "fit_id": 4,
        "exception": "ValueError: why",
    }


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize(
    ("shape", "secret"),
    [
        ("{}", "p@ss-of-primary"),
        ("{}", "p%40ss-of-primary"),
        ("{}", "pass-of-replica"),
        ("{}", "token-of-admin"),
        ("{}", "pass-of-caster"),
        ("token{}", new_token()),
        ("ntrip://user:{}@host/MOUNT", "q@z"),
        ("host=db password='{}'", "q z"),
        ("Authorization: Bearer {}", "someone-elses"),
    ],
    ids=lambda text: text[:4],
)
def test_no_secret_is_logged(as_json, shape, secret):
    text = shape.format(secret)
    line = logged(as_json, text, ValueError(text), subject=text)
    assert secret not in line
    assert line.count("[secret]") == (3 if as_json else 2)


def test_a_password_that_is_a_common_word_leaves_other_text_alone():
    url = "postgresql://givd:givd@db/givd"
    assert Redactor(Settings(database_url=url)).text(f"givd at {url}") == (
        "givd at postgresql://givd:[secret]@db/givd"
    )


@given(st.text(st.characters() | st.sampled_from("\n\r\x85\u2028\x1b\ud800")))
def test_no_text_starts_an_event_of_its_own(text):
    (line,) = logged(True, text, ValueError(text), subject=text).splitlines()
    assert json.loads(line)["level"] == "error"
    assert len(logged(False, text).splitlines()) == 1
    _, *traceback = logged(False, text, ValueError(text)).splitlines()
    assert all(line.startswith("    ") for line in traceback)
