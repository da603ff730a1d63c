"""Our two readers of MSM bits, for streams and for recordings, against pyrtcm's fields."""

import random
from collections import Counter, defaultdict

import numpy as np
import pytest
from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET_MSM

from givd.errors import InputError
from givd.formats.rtcm import columns
from givd.formats.rtcm.cells import cell_columns, cells_in_fields, cells_of, layout_of
from givd.formats.rtcm.fields import fields_of
from givd.formats.rtcm.frames import Framer, message_number, week_time_s
from givd.formats.rtcm.msm import MSM_SYSTEMS, MsmDecoder, epoch_time_s, message_time_s
from givd.gnss.timescales import calendar_s, gps_to_utc_s, gps_week_and_second, utc_to_gps_s
from tests.support.streams import DAYS_S, SIX_SYSTEMS, WEEK_END, packed, recorded

NEAR_S = calendar_s(2024, 1, 7)
SIGNALS = {107: (2, 3, 4, 6, 10, 16, 23), 108: (2, 3, 8, 9, 20), 112: (2, 6, 8, 23, 26, 31)}


def random_bits(rng):
    """Any masks, and noise in every other field."""
    number = 10 * rng.choice(list(MSM_SYSTEMS)) + rng.randrange(4, 8)
    head = [(12, number), (12, 0), (30, rng.randrange(86_400_000)), (19, rng.getrandbits(19))]
    for width, most in (64, 12), (32, 5):
        head.append((width, sum(1 << at for at in rng.sample(range(width), rng.randint(0, most)))))
    return packed(*head, (6000, rng.getrandbits(6000)))[: rng.choice([800, rng.randrange(2, 300)])]


def restless_receiver(rng):
    """Signals that come and go, repeats, blanks, lost locks, new channels and a wandering clock."""
    time_ms = 10_000_000
    for _ in range(150):
        family, kind = rng.choice(list(SIGNALS)), rng.randrange(4, 8)
        time_ms += rng.choice([0, 0, 0, 1000, 1000, 1000, 30_000, 120_000, -1000])
        signals = [one for one in SIGNALS[family] if rng.random() < 0.7]
        cells = [rng.random() < 0.8 for _ in range(2 * len(signals))]
        bits = [(12, 10 * family + kind), (12, 0), (30, time_ms), (19, 0), (64, 1 << 63 | 1 << 40)]
        bits += [(32, sum(1 << 32 - one for one in signals)), *((1, cell) for cell in cells)]
        for name, group in RTCM_PAYLOADS_GET_MSM[f"{family}{kind}"].items():
            for field in group[1] if name.startswith("group") else ():
                if width := RTCM_DATA_FIELDS[field][1]:
                    usual = {"DF397": 70, "DF402": 12, "DF407": 600, "DF419": 8, "DF420": 0}
                    for _ in range(2 if name.startswith("groupsat") else sum(cells)):
                        noise = rng.getrandbits(width)
                        odd = rng.choice([0, -1, 1 << width - 1, noise])
                        bits.append((width, odd if rng.random() < 0.1 else usual.get(field, noise)))
        yield packed(*bits)


def assert_all_agree(payloads, near_s, rng):
    skipped = Counter(), Counter(), Counter()
    authority, stream = MsmDecoder(skipped[0]), MsmDecoder(skipped[1])
    recording, expected = columns.MsmColumns(skipped[2]), defaultdict(list)
    for payload in payloads:
        if rng.random() < 0.05:
            told = rng.choice(["R01", "R24"]), rng.randrange(16)
            for decoder in authority, stream, recording:
                decoder.learn_channel(*told)
        system, fields = MSM_SYSTEMS[message_number(payload) // 10], fields_of(payload)
        time_s = epoch_time_s(system, fields, near_s)
        assert message_time_s(system, payload, near_s) == time_s
        epochs = authority.epochs(system, fields, time_s)
        assert stream.add(system, payload, layout_of(payload), time_s) == epochs
        recording.add(system, payload, layout_of(payload), time_s)
        for epoch in epochs:
            expected[epoch.satellite, epoch.signals].append(epoch)
    tracks = {(s, p): one for s, own in recording.tracks().items() for p, one in own.items()}
    assert tracks.keys() == expected.keys()
    assert len(tracks) > 10
    for key, epochs in expected.items():
        np.testing.assert_equal(
            vars(tracks[key]), vars(epochs[0].track_of([e.row for e in epochs]))
        )
    assert skipped[0] == skipped[1] == skipped[2]
    assert authority.seen == stream.seen == recording.seen


def test_random_bits_are_read_or_refused_as_pyrtcm_does():
    rng, payloads, expected = random.Random(0), [], []
    for payload in (random_bits(rng) for _ in range(400)):
        try:
            cells = list(cells_in_fields(fields_of(payload)))
        except InputError:
            with pytest.raises(InputError, match="malformed"):
                layout_of(payload)
            continue
        layout = layout_of(payload)
        needed = payload[: -(-layout.bits // 8)]
        assert list(cells_of(needed, layout)) == list(cells_in_fields(fields_of(needed))) == cells
        for read in fields_of, layout_of:
            with pytest.raises(InputError, match="malformed"):
                read(needed[:-1])
        payloads.append(needed)
        expected += cells
    assert 200 < len(payloads) < 380
    found = cell_columns(payloads, list(map(layout_of, payloads)), 0)
    assert list(zip(*(column.tolist() for column in found[2:]))) == expected


def test_more_than_64_cells_are_refused():
    with pytest.raises(InputError, match="malformed"):
        layout_of(packed((12, 1077), (61, 0), (64, 2**13 - 1), (32, 31), (4000, 0)))


@pytest.mark.parametrize("seed", range(6))
def test_a_restless_receiver_gives_the_same_epochs_every_way(seed, monkeypatch):
    monkeypatch.setattr(columns, "_BATCH_MESSAGES", 7)
    rng = random.Random(seed)
    assert_all_agree(restless_receiver(rng), NEAR_S, rng)


@pytest.mark.parametrize("name", [SIX_SYSTEMS, WEEK_END])
def test_real_recordings_give_the_same_epochs_every_way(data, name):
    payloads = Framer(Counter()).payloads(recorded(name))
    msms = [one for one in payloads if message_number(one) // 10 in MSM_SYSTEMS]
    assert_all_agree(msms, DAYS_S[name], random.Random(0))


def test_time_tags_around_a_leap_second():
    leap_s = calendar_s(2017, 1, 1)
    for step_s in np.arange(-40, 40, 0.5):
        second = (gps_week_and_second(leap_s)[1] + step_s) % (7 * 86_400)
        assert week_time_s("G", second, leap_s) == gps_to_utc_s(utc_to_gps_s(leap_s) + step_s)
