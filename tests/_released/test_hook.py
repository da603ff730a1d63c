"""The import hook that keeps the first release's paths."""

import ast
import sys
from importlib import import_module
from importlib.util import resolve_name

import pytest

from givd._released.table import MODULES, NAMES
from givd.formats.products.sp3 import parse_sp3
from tests.support import ROOT
from tests.support.release import TODAY

APP = ROOT / "app"
OLD_MODULES = sorted({*MODULES, *NAMES})


def has_source(module):
    path = APP.joinpath(*module.split("."))
    return path.with_suffix(".py").exists() or (path / "__init__.py").exists()


def imports_through_the_hook(source, package="givd"):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (a.name for a in node.names if a.name in MODULES and not has_source(a.name))
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for name in (alias.name for alias in node.names if module.startswith("givd")):
                path = f"{module}.{name}"
                is_own = has_source(module) and name in vars(import_module(module))
                if not has_source(path) and (path in MODULES or not is_own):
                    yield path


def test_an_old_path_imports_in_every_form_in_a_new_interpreter():
    code = (
        "import givd.formats.sp3, givd.station.follow_reading\n"
        "from givd.formats import sp3\n"
        "from givd.formats.sp3 import parse_sp3\n"
        "assert givd.formats.sp3.parse_sp3 is sp3.parse_sp3 is parse_sp3\n"
        "print(parse_sp3.__module__)"
    )
    assert TODAY.python("-c", code).strip() == parse_sp3.__module__


def lost_by_a_star_import(module):
    exec(f"from {module} import *", names := {})
    expected = set(NAMES.get(module, ()))
    if home := MODULES.get(module):
        found = vars(import_module(home)).items()
        expected |= {name for name, value in found if getattr(value, "__module__", "") == home}
    return {name for name in expected - names.keys() if not name.startswith("_")}


def test_a_star_import_gives_the_moved_names():
    assert {old: lost for old in OLD_MODULES if (lost := lost_by_a_star_import(old))} == {}


@pytest.mark.parametrize("module", ["givd.formats.sp3", "givd.models.grid", "givd.models.window"])
def test_an_unknown_name_raises_the_usual_errors(module):
    with pytest.raises(AttributeError, match=f"'{module}' has no attribute 'absent'"):
        _ = import_module(module).absent
    with pytest.raises(ImportError, match="absent"):
        exec(f"from {module} import absent")
    with pytest.raises(ModuleNotFoundError):
        import_module(f"{module}.absent")
    assert f"{module}.absent" not in sys.modules


def test_givd_imports_nothing_through_the_hook():
    found = [
        f"{path.relative_to(APP)}: {name}"
        for path in sorted(APP.rglob("*.py"))
        if "_released" not in path.parts
        for name in imports_through_the_hook(
            path.read_text(), ".".join(path.relative_to(APP).parent.parts)
        )
    ]
    assert found == []


@pytest.mark.parametrize(
    "line",
    [
        "import givd.formats.sp3",
        "from givd.formats import sp3",
        "from givd.formats.sp3 import parse_sp3",
        "from givd.models.nowcast.estimator import SHARED_BIAS",
    ],
)
def test_an_import_through_the_hook_is_noticed(line):
    assert list(imports_through_the_hook(line))
