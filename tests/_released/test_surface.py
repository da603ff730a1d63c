"""Every public name, signature and option of the first release still works."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support.release import TODAY, Installation

DESCRIBE = Path(__file__).parent / "programs/describe.py"


def refusal(old, new):
    """Why a call that fits the old parameters might not fit the new ones, if it might not."""
    kinds = {kind for _, kind, _ in new}
    by_position = [p for p in new if p[1].startswith("POSITIONAL")]
    by_name = {p[0]: p for p in new if p[1].endswith("KEYWORD") or p[1] == "KEYWORD_ONLY"}
    always_given = []
    for place, (name, kind, required) in enumerate(old):
        if kind.startswith("VAR"):
            match = kind in kinds
        elif kind == "KEYWORD_ONLY":
            match = by_name.get(name, "VAR_KEYWORD" in kinds)
        elif place >= len(by_position):
            match = kinds >= {"VAR_POSITIONAL", "VAR_KEYWORD"}
        else:
            match = by_position[place]
            if kind != "POSITIONAL_ONLY" and by_name.get(name) != match:
                match = None
        if not match:
            return f"{name} is gone or has moved"
        if required:
            always_given.append(match)
    return next((f"{p[0]} is now required" for p in new if p[2] and p not in always_given), None)


def breaks(listing, installation):
    old = json.loads(listing.read_text())
    new = json.loads(installation.python(DESCRIBE, listing))
    found = dict.fromkeys(old.keys() - new.keys(), "is gone")
    for key in old.keys() & new.keys():
        if old[key] is not None:
            found[key] = "cannot be called" if new[key] is None else refusal(old[key], new[key])
    return {key: why for key, why in sorted(found.items()) if why}


@pytest.fixture(scope="module")
def listing(release, tmp_path_factory):
    path = tmp_path_factory.mktemp("surface") / "released.json"
    path.write_text(release.python(DESCRIBE))
    return path


def test_nothing_released_is_lost(listing):
    assert len(json.loads(listing.read_text())) > 3000
    assert "\n".join(f"{key}: {why}" for key, why in breaks(listing, TODAY).items()) == ""


def test_the_check_finds_each_kind_of_break(listing, release, tmp_path):
    package = shutil.copytree(release.folder / "givd", tmp_path / "givd")
    for file, old, new in [
        ("client/client.py", "BATCH_PERIODS", "MAX_PERIODS"),
        ("client/client.py", "def broadcast(", "def frames("),
        ("client/client.py", "rays: Rays, model: str | None = None", "rays: Rays, model: str"),
        ("client/client.py", "def grid(self, ", "def grid(self, first=0, "),
        ("client/client.py", 'str = "ashf", *,', 'str = "ashf", harmless=0, *,'),
        ("station/checkpoint.py", "    gaps: dict", "    holes: dict"),
        ("study/simulator.py", "self.levelling_tecu", "self.arc_tecu"),
        ("cli/serve.py", '"--no-worker"', '"--alone"'),
    ]:
        (package / file).write_text((package / file).read_text().replace(old, new))
    client = {
        "Client.broadcast": "is gone",
        "Client.delays": "model is now required",
        "Client.grid": "model is gone or has moved",
    }
    assert breaks(listing, Installation(tmp_path)) == {
        **{f"givd.client{at}:{n}": why for n, why in client.items() for at in ("", ".client")},
        "givd.client.client:BATCH_PERIODS": "is gone",
        "givd.station.checkpoint:Wait": "gaps is gone or has moved",
        "givd.station.checkpoint:Wait.gaps": "is gone",
        "givd.study.simulator:Simulator.levelling_tecu": "is gone",
        "givd serve": "--no-worker is gone or has moved",
    }
