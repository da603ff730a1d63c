"""Writes code biases as Bias-SINEX 1.00."""

import textwrap
from collections.abc import Iterable

from givd.errors import InputError
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.timescales import DAY_S, to_datetime, utc_to_gps_s

AGENCY = "GVD"
LONGEST_STATION_NAME = 9
_DESCRIPTION = {
    "DETERMINATION_METHOD": "INTER-FREQUENCY_BIAS_ESTIMATION",
    "BIAS_MODE": "RELATIVE",
    "TIME_SYSTEM": "G",
}
_COLUMN_TITLES = (
    "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT "
    "__ESTIMATED_VALUE____ _STD_DEV___"
)


def write_bias_sinex(
    biases: Biases, start_s: float, end_s: float, created_s: float, comments: Iterable[str] = ()
) -> bytes:
    """Residual biases are left out: the format has no way to tell them from whole ones."""
    span = " ".join(_time(float(utc_to_gps_s(time_s))) for time_s in (start_s, end_s))
    both: list[SatelliteBias | ReceiverBias] = [*biases.satellites, *biases.receivers]
    estimates = [_estimate(bias, span) for bias in both if bias.kind == "total"]
    datums = [
        f"Zero mean of {datum.signals} over {' '.join(datum.satellites)}"
        for datum in biases.datum
        if datum.kind == "total"
    ]
    remarks = [f" {line}" for text in (*comments, *datums) for line in textwrap.wrap(text, 79)]
    description = {"PARAMETER_SPACING": f"{round(end_s - start_s):12d}", **_DESCRIPTION}
    lines = [
        f"%=BIA 1.00 {AGENCY} {_time(created_s)} {AGENCY} {span} R {len(estimates):08d}",
        *_block("FILE/REFERENCE", [" OUTPUT             Code biases", " SOFTWARE           givd"]),
        *(_block("FILE/COMMENT", remarks) if remarks else []),
        *_block("BIAS/DESCRIPTION", [f" {key:39} {value}" for key, value in description.items()]),
        *_block("BIAS/SOLUTION", [_COLUMN_TITLES, *estimates]),
        "%=ENDBIA\n",
    ]
    return "\n".join(lines).encode("ascii", "replace")


def _block(name: str, lines: list[str]) -> list[str]:
    return [f"+{name}", *lines, f"-{name}"]


def _estimate(bias: SatelliteBias | ReceiverBias, span: str) -> str:
    if isinstance(bias, SatelliteBias):
        owner, station = bias.satellite, ""
    else:
        owner, station = bias.satellite or bias.system, bias.station
    if len(station) > LONGEST_STATION_NAME:
        raise InputError(
            f"station {station} has a longer name than the {LONGEST_STATION_NAME} characters "
            "that Bias-SINEX holds."
        )
    first, second = bias.signals.split("-")
    return (
        f" DSB  {owner[0]:4} {owner:3} {station:9} {first:4} {second:4} {span} ns   "
        f"{bias.dcb_ns:21.4f} {bias.sigma_ns:11.4f}"
    )


def _time(reading_s: float) -> str:
    whole_s = round(reading_s)
    return f"{to_datetime(whole_s):%Y:%j}:{whole_s % DAY_S:05d}"
