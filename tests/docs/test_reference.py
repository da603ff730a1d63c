"""The reference pages keep up with the code."""

import re
import runpy
from typing import get_args

import pytest

import givd.client
from givd.service.admin.audit import Action
from givd.service.settings import Settings
from tests.support import ROOT

GENERATED = runpy.run_path(str(ROOT / "scripts/make_reference.py"))["PAGES"]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", GENERATED)
def test_a_generated_page_is_current(name):
    assert page(name) == GENERATED[name](), "run scripts/make_reference.py"


def test_the_settings_page_names_every_variable():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "app").rglob("*.py"))
    names = set(re.findall(r'"(GIVD_[A-Z_]+)"', source))
    names |= {f"GIVD_{name.upper()}" for name in Settings.model_fields}
    text = page("settings.md").upper()
    # A model with only a schedule has a row under its bare name.
    spellings = {name: (f"`{name}`", f"`{name.removeprefix('GIVD_')}`") for name in names}
    assert [name for name in names if not any(s in text for s in spellings[name])] == []


def test_the_server_page_names_every_audited_action():
    assert [name for name in get_args(Action) if f"`{name}`" not in page("server.md")] == []


def test_the_python_page_names_all_that_the_client_exports():
    text = page("python.md")
    assert [name for name in givd.client.__all__ if not re.search(rf"`{name}\b", text)] == []
