"""Each station of some converted files, calibrated by each method, as a table or a bias file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from givd.convert.handover import Inputs
from givd.convert.inputs import read_biases
from givd.errors import InputError, TooFewDataError
from givd.formats.files import read_head
from givd.formats.products.bias_sinex import write_bias_sinex
from givd.formats.readers import Kind, detect
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias, chain_biases
from givd.models.layered.calibration import calibrate_layered
from givd.tec.calibration import METHODS, Method, VtecMap, calibrate

AnyMethod: TypeAlias = Method | Literal["layered"]


@dataclass(frozen=True)
class Calibration:
    estimates: list[tuple[AnyMethod, ReceiverBias]]
    satellites: tuple[SatelliteBias, ...]
    span_s: tuple[float, float]
    notes: list[str]

    def best(self) -> Biases:
        """Each receiver bias from the method that gives it the smallest sigma."""
        worst_first = sorted((bias for _, bias in self.estimates), key=lambda bias: -bias.sigma_ns)
        receivers = {_owner(bias): bias for bias in worst_first}
        return Biases(self.satellites, tuple(receivers[key] for key in sorted(receivers)))

    def as_bias_sinex(self, created_s: float) -> bytes:
        comment = "Receiver biases by givd calibrate, with the satellite biases they were given."
        return write_bias_sinex(self.best(), *self.span_s, created_s, [comment])

    def as_json(self) -> str:
        names = ("station", "system", "satellite", "signals", "dcb_ns", "sigma_ns")
        receivers = [
            {"method": method} | {name: getattr(bias, name) for name in names}
            for method, bias in self.estimates
        ]
        return json.dumps({"receivers": receivers}, indent=2)

    def as_table(self) -> str:
        methods = list(dict.fromkeys(method for method, _ in self.estimates))
        cells = {
            (_owner(bias), method): f"{bias.dcb_ns:.2f} ±{bias.sigma_ns:5.2f}"
            for method, bias in self.estimates
        }
        rows = [("station", "system", "signals", *(f"{method}, ns" for method in methods))]
        for owner in sorted({owner for owner, _ in cells}):
            rows.append((*owner, *(cells.get((owner, method), "-") for method in methods)))
        return "\n".join(("{:8} {:7}{:8}" + "{:>16}" * len(methods)).format(*row) for row in rows)


def calibrate_stations(
    observations: Observations,
    sites: Mapping[str, Site],
    published: Sequence[PublishedBias],
    method: AnyMethod | Literal["all"] = "all",
    vtec_map: VtecMap | None = None,
) -> Calibration:
    """`all` takes in the map method if there is a map. It is an error only if nothing is found."""
    every: list[AnyMethod] = [*(m for m in METHODS if vtec_map or m != "map"), "layered"]
    methods = every if method == "all" else [method]
    of_satellites = [bias for bias in published if not bias.station]
    known = chain_biases(of_satellites, observations.links, float(np.median(observations.time_s)))
    estimates, notes = (
        list[tuple[AnyMethod, ReceiverBias]](),
        _describe_unknown(observations, known),
    )
    for station in observations.station_names():
        if station not in sites:
            raise InputError(f"no position for {station}. Give it with --stations.")
        rows = observations[observations.station == station]
        for own in methods:
            try:
                found = (
                    calibrate_layered(rows, sites[station], known)
                    if own == "layered"
                    else calibrate(rows, sites[station], known, own, vtec_map)
                )
                estimates += [(own, bias) for bias in found.receivers]
            except TooFewDataError as error:
                notes.append(str(error))
    notes = list(dict.fromkeys(notes))
    if not estimates:
        raise TooFewDataError(" ".join(notes))
    span_s = float(observations.time_s.min()), float(observations.time_s.max())
    return Calibration(estimates, known.satellites, span_s, notes)


def _owner(bias: ReceiverBias) -> tuple[str, str, str]:
    return bias.station, bias.satellite or bias.system, bias.signals


def _describe_unknown(observations: Observations, known: Biases) -> list[str]:
    lacking: dict[str, set[str]] = {}
    for link in observations.compact().links:
        if not known.of_satellite(link):
            lacking.setdefault(link.signals, set()).add(link.satellite)
    return [
        f"The bias files lack {signals} for {' '.join(sorted(satellites))}: left out."
        for signals, satellites in lacking.items()
    ]


def read_satellite_biases(given: Inputs, converted: Inputs) -> list[PublishedBias]:
    """From the bias files given, else those among the observations, else the group delays."""
    navigation = (p for p in converted.orbits if detect(read_head(p)) is Kind.RINEX_NAVIGATION)
    if paths := given.biases or converted.biases or list(navigation):
        return read_biases(paths)
    raise InputError("calibration needs the satellites' biases. Give them with --biases.")
