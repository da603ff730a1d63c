from pathlib import Path
from typing import get_args

from givd.service.admin.audit import Action
from givd.service.settings import Settings

PAGE = (Path(__file__).parents[2] / "docs/operations.md").read_text()


def test_the_page_names_every_setting_and_audited_action():
    names = [f"GIVD_{name.upper()}" for name in Settings.model_fields] + list(get_args(Action))
    assert [name for name in names if f"`{name}`" not in PAGE and f"`{name}__" not in PAGE] == []
