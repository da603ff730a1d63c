"""Reads files of published biases and group delays as priors, with no database."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from givd.convert.inputs import BIAS_READERS
from givd.errors import InputError, LimitError
from givd.formats.files import read_bytes
from givd.formats.readers import detect, is_own_product
from givd.gnss.published_biases import PublishedBias

MAX_BIASES = 200_000
MAX_LABEL = 200


class Prior(NamedTuple):
    label: str
    sha256: str
    biases: list[PublishedBias]


def parse_prior(data: bytes, source: str) -> Prior:
    """From the unpacked content of a bias or navigation file."""
    if (kind := detect(data)) not in BIAS_READERS:
        expected = "Bias-SINEX, CODE DCB, IONEX or RINEX navigation"
        raise InputError(f"this is {kind.value}; expected {expected}.", source)
    if is_own_product(data):
        raise InputError("givd wrote this file, and its own estimates are no new evidence.", source)
    biases = BIAS_READERS[kind](data, source)
    if len(biases) > MAX_BIASES:
        raise LimitError(f"{source} holds over {MAX_BIASES:,} biases. Split it.")
    if not all(f"{b.station}{b.satellite}{b.first}{b.second}".isprintable() for b in biases):
        raise InputError("a bias's name holds a character that is not text.", source)
    label = "".join(filter(str.isprintable, Path(source).name))[:MAX_LABEL]
    return Prior(label, sha256(data).hexdigest(), biases)


def read_priors(biases: Sequence[Path], orbits: Sequence[Path]) -> Iterator[Prior]:
    """From a command's bias files, but for givd's own, and its orbit files with group delays."""
    for path in dict.fromkeys(biases):
        if not is_own_product(data := read_bytes(path)):
            yield parse_prior(data, str(path))
    for path in dict.fromkeys(path for path in orbits if path not in biases):
        with suppress(InputError):
            yield parse_prior(read_bytes(path), str(path))
