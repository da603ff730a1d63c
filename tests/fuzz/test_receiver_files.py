"""Damaged receiver, orbit, bias and map files give finite values or an InputError, nothing else.

Set FUZZ_ROUNDS for a longer run.
"""

import bz2
import gzip
import os
import random
import re
from contextlib import suppress

import hatanaka
import ncompress
import numpy as np
import pytest

from givd.errors import InputError
from givd.formats.files import unpack
from givd.formats.products.bias_sinex import parse_bias_sinex
from givd.formats.products.code_dcb import parse_code_dcb
from givd.formats.products.ionex import parse_ionex
from givd.formats.products.sp3 import parse_sp3
from givd.formats.rinex.observations import parse_rinex_obs
from givd.gnss.observations import Link
from givd.gnss.published_biases import chain_biases
from givd.tec.levelling import level_track
from tests.formats.products.test_ionex import REGIONAL
from tests.formats.test_files import zipped
from tests.support import rinex_2
from tests.support.receivers import START_S, calm_tecu, record, rinex_of, simulate_track

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
TOKENS = b"0 -1 2 999 99999999 1e308 1e-320 nan inf . - > * G R \x00 \xff \xb2 \n \r \t".split(b" ")


def mutate(data, chance):
    for _ in range(chance.randint(1, 3)):
        at, token = chance.randrange(len(data) + 1), chance.choice([*TOKENS, b" ", b" " * 14])
        lines, numbers = data.split(b"\n"), list(re.finditer(rb" *[-\d.]+", data))
        match chance.randrange(7):
            case 0:
                data = data[:at] + token + data[at + len(token) :]
            case 1:
                data = data[:at] + chance.randbytes(2) + data[at + chance.randrange(40) :]
            case 2:
                data = data[:at]
            case 3:
                lines.insert(chance.randrange(len(lines)), chance.choice(lines))
                data = b"\n".join(lines)
            case 4:
                del lines[chance.randrange(len(lines))]
                data = b"\n".join(lines)
            case _ if numbers:  # a wild value in its proper columns
                start, end = chance.choice(numbers).span()
                data = data[:start] + token.rjust(end - start) + data[end:]
    return data


def use_observations(data):
    for track in parse_rinex_obs(unpack(data, "f"), "f").tracks:
        assert re.fullmatch("[A-Z][0-9]{2}", track.satellite)
        assert np.isfinite(level_track(track, np.full(len(track), 45.0)).stec_tecu).all()


def use_orbits(data):
    orbits = parse_sp3(data, "f")
    for satellite, samples in orbits.samples.items():
        assert not (np.abs(orbits.position_ecef_m(satellite, samples[:, 0])) > 1e10).any()


def use_biases(published):
    found = chain_biases(published, [Link("BANG", "G01", "C1W-C2W")], START_S)
    assert all(abs(bias.dcb_ns) < 1e6 for bias in (*found.satellites, *found.receivers))


def use_map(data):
    maps = parse_ionex(data, "f")
    assert not np.isinf(maps.vtec_tecu(maps.time_s, 15, 70)).any()
    use_biases(maps.biases)


RINEX_3 = rinex_of(simulate_track(calm_tecu(12), "R01", "C1P-C2P")).replace(
    record("", "END OF HEADER"),
    record("  1 R01 -4", "GLONASS SLOT / FRQ #")
    + record("R    1   1 L2P", "SYS / SCALE FACTOR")
    + record("", "END OF HEADER"),
)
RINEX_2 = (
    rinex_2.header()
    + rinex_2.epoch(0, satellites=["G01", "R02"])
    + rinex_2.event(4, *rinex_2.types_records(rinex_2.TYPES))
    + rinex_2.epoch(30, satellites=["G01"])
)
SP3 = "#dP2024  3 21\n%c M  cc GPS\n" + "".join(
    f"*  2024  3 21 {hour:2d}  0  0.00000000\nPG01  15000.000000  20000.000000   9000.000000\n"
    for hour in range(10)
)
SINEX = "%=BIA 1.00\n" + "".join(
    f" DSB  {owner:18} C1W  C2W  2024:081:00000 2024:082:00000 ns   {1.5:21.4f} {0.1:11.4f}\n"
    for owner in ("G063 G01", "G    G   BANG")
)
DCB = "YEAR 2024, MONTH 03\nDIFFERENTIAL (P1-P2) CODE BIASES\n" + "".join(
    f"{owner:26}{1.5:9.3f}{0.1:12.3f}\n" for owner in ("G01", "G     BANG")
)
IONEX = record("   G01     1.500     0.100", "PRN / BIAS / RMS") + REGIONAL

SEEDS = {
    "RINEX 3": (RINEX_3.encode(), use_observations),
    "RINEX 2": (RINEX_2.encode(), use_observations),
    "Hatanaka": (hatanaka.rnx2crx(RINEX_3.encode()), use_observations),
    "gzip": (gzip.compress(RINEX_3.encode(), mtime=0), use_observations),
    "bzip2": (bz2.compress(RINEX_3.encode()), use_observations),
    "compress": (ncompress.compress(RINEX_3.encode()), use_observations),
    "zip": (zipped(RINEX_3), use_observations),
    "SP3": (SP3.encode(), use_orbits),
    "Bias-SINEX": (SINEX.encode(), lambda data: use_biases(parse_bias_sinex(data, "f"))),
    "DCB": (DCB.encode(), lambda data: use_biases(parse_code_dcb(data, "f"))),
    "IONEX": (IONEX.encode(), use_map),
}


@pytest.mark.parametrize("name", SEEDS)
def test_mutations(name):
    clean, use = SEEDS[name]
    use(clean)
    for seed in range(ROUNDS):
        with suppress(InputError):
            use(mutate(clean, random.Random(seed)))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("SP3", "15000.000000", "1e308", "line 4: .* not an SP3 record"),
        ("SP3", "20000.000000", "99999999", "line 4: .* not an SP3 record"),
        ("Bias-SINEX", "1.5000", "1e30", "line 2: .* not a code bias"),
        ("DCB", "    1.500", "99999999", "line 3: .* not a bias"),
        ("IONEX", "     1.500", "99999999", "line 1: .* not a bias"),
    ],
)
def test_what_mutation_has_found(name, old, new, message):
    parse = {"SP3": parse_sp3, "Bias-SINEX": parse_bias_sinex, "DCB": parse_code_dcb}
    clean, use = SEEDS[name]
    use(data := clean.replace(old.encode(), new.rjust(len(old)).encode(), 1))
    assert re.search(message, parse.get(name, parse_ionex)(data, "f").notes[0])


def test_a_map_with_a_vanishing_step_is_refused():
    with pytest.raises(InputError, match=r"line 6: .* spans no grid"):
        use_map(IONEX.encode().replace(b" -10.0", b"1e-320", 1))
