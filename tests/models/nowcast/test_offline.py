import gzip
import json
from dataclasses import replace

import numpy as np
import pytest

from givd.client import from_json
from givd.errors import InputError
from givd.gnss.geometry import Rays
from givd.models.nowcast.irregularities import Roughness
from givd.models.nowcast.offline import OfflineNowcast
from givd.service.exports.documents import coefficients, to_json
from tests.support.acceptance import figure
from tests.support.fits import MORNING_S, debiased_rows, fit, subnetwork

LIMITS = (MORNING_S, MORNING_S + 900), (0, 40), (60, 100), (0, 360), (0, 90)
RAYS = Rays.of(*np.random.default_rng(0).uniform(*np.transpose(LIMITS), (3000, 5)).T)


def document_of(made):
    return json.loads(to_json(coefficients(7, made) | {"simulated": True}))


@pytest.mark.parametrize(
    "options",
    [{}, {"sites": subnetwork("BANG")}, {"nowcast": {"basis_rays": 800}}],
    ids=["26 stations", "one station", "800 rays"],
)
def test_the_document_is_small_exact_and_never_surer(options):
    made = fit("nowcast", debiased_rows(), **options)
    cells = made.model.coverage.cells
    rough = Roughness(cells[::7], np.linspace(0.1, 40, len(cells[::7]), dtype=np.float32))
    model = replace(made.model, roughness=rough)
    document = document_of(replace(made, model=model))
    assert figure("packed, bytes", len(gzip.compress(to_json(document), 6))) <= 40_000

    held = OfflineNowcast.of(document)
    offline, online = held.predict(RAYS), model.predict(RAYS)
    assert set(online.status) == {0, 1, 2}
    np.testing.assert_array_equal(offline.status, online.status)
    assert np.nanmax(np.abs(offline.stec_tecu - online.stec_tecu)) < 0.002
    ratio = (offline.bound_tecu / online.bound_tecu)[online.ok]
    assert ratio.min() >= 1
    assert figure("median bound over the server's", np.median(ratio)) < 1.3
    # For any ray at all: the data are credited with no more than the server credits them.
    root = np.linalg.inv(model.basis.whitening)
    spare = root.T @ (model.explained_per_tecu2 - held.explained_per_tecu2) @ root
    assert np.linalg.eigvalsh(spare)[0] > -1e-3


def test_a_damaged_document_is_refused():
    document = document_of(fit("nowcast", debiased_rows(1), sites=subnetwork("BANG")))
    for damage in {"coefficients": [1.0]}, {"terms": [{}]}, {"bound": {}}, {"rays": None}:
        with pytest.raises(InputError, match="not a givd"):
            from_json(document | damage)
