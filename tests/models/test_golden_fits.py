"""Fits stored by an earlier givd must decode, and answer as they did.

`golden/format-N.zip` holds one encoded fit of each model, from simulated data, with its answers.
Never make a file again: for a new format, add one with `python -m tests.models.test_golden_fits`.
"""

import json
from dataclasses import asdict
from pathlib import Path
from zipfile import ZIP_LZMA, ZipFile

import numpy as np
import pytest

from givd.gnss.geometry import Rays
from givd.models.catalogue import MODELS
from givd.models.codec import FORMAT_VERSION, decode_fit, encode_fit
from tests.support.fits import MORNING_S, fit, simulated_rows

FOLDER = Path(__file__).with_name("golden")
CURRENT = FOLDER / f"format-{FORMAT_VERSION}.zip"
RAYS = Rays.of(
    MORNING_S + 60, [13, 19, 23, 28.5], [77.5, 73, 86, 77], [10, 120, 200, 290], [90, 55, 35, 25]
)
GOLDEN = [
    (path.name, member.removesuffix(".fit"))
    for path in sorted(FOLDER.glob("*.zip"))
    for member in ZipFile(path).namelist()
    if member.endswith(".fit")
]


def answers(stored):
    columns = asdict(stored.predict(RAYS))
    if stored.biases:
        columns["satellite_biases_ns"] = [bias.dcb_ns for bias in stored.biases.satellites]
    columns["times_s"] = [stored.issued_at_s, stored.window_start_s, stored.valid_until_s]
    return {name: np.asarray(values, float).tolist() for name, values in columns.items()}


@pytest.mark.parametrize(("file", "model"), GOLDEN)
def test_a_stored_fit_gives_its_recorded_answers(file, model):
    with ZipFile(FOLDER / file) as archive:
        stored = decode_fit(archive.read(f"{model}.fit"))
        recorded = json.loads(archive.read(f"{model}.json"))
    assert stored.name == model
    assert np.isfinite(recorded["stec_tecu"]).any() == MODELS[model].has_rays
    found = answers(stored)
    for name, values in recorded.items():
        np.testing.assert_allclose(found[name], values, rtol=0, atol=1e-3, err_msg=name)


def test_the_current_format_has_a_golden_fit_of_every_model():
    assert {model for file, model in GOLDEN if file == CURRENT.name} == set(MODELS)


def record():
    """Adds the models that the current format's file lacks."""
    rows, earlier = simulated_rows(2, raw=True), {}
    small = {"nowcast": {"basis_rays": 50, "window_s": 1800}}
    with ZipFile(CURRENT, "a", ZIP_LZMA) as archive:
        for model in MODELS:
            earlier[model] = fit(model, rows, earlier=earlier, **small)
            if f"{model}.fit" not in archive.namelist():
                archive.writestr(f"{model}.fit", encode_fit(earlier[model]))
                archive.writestr(f"{model}.json", json.dumps(answers(earlier[model])))


if __name__ == "__main__":
    record()
