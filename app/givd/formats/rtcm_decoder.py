"""RTCM 3 bytes in; epochs, ephemerides and the station's position out."""

from collections import Counter
from collections.abc import Iterator

from givd.errors import InputError
from givd.formats.rtcm_ephemerides import EPHEMERIS_MESSAGES, GLONASS_MESSAGE, ephemeris_of
from givd.formats.rtcm_frames import Framer, fields_of, message_number
from givd.formats.rtcm_msm import FULL_MSM_KINDS, MSM_SYSTEMS, MsmDecoder, epoch_time_s
from givd.formats.rtcm_time import week_time_s
from givd.gnss.broadcast import Ephemeris
from givd.gnss.geometry import Site
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import HOUR_S
from givd.gnss.track_epochs import Epoch

_POSITION_MESSAGES = (1005, 1006)
_LEGACY_MESSAGES = (*range(1001, 1005), *range(1009, 1013))


class RtcmDecoder:
    """`near_s` settles the week. It follows the epochs, so a stream may run for years."""

    def __init__(self, systems: str, near_s: float) -> None:
        self.near_s = self._last_s = near_s
        self.site: Site | None = None
        self.skipped = Counter[str]()
        self.msm = MsmDecoder(self.skipped)
        self._systems = systems
        self._framer = Framer(self.skipped)
        self._paired: set[str] = set()

    def feed(self, piece: bytes, *, is_last: bool = False) -> Iterator[Epoch | Ephemeris]:
        """`is_last` marks a break, across which no frame is joined."""
        for payload in self._framer.payloads(piece, is_last=is_last):
            try:
                yield from self._decode(payload)
            except InputError as error:
                self.skipped[error.cause] += 1

    def take_notes(self) -> list[str]:
        """What was skipped since the last call."""
        counts = ", ".join(f"{count:,} {what}" for what, count in self.skipped.items())
        notes = [f"skipped {counts}."] if counts else []
        notes += [
            f"{SYSTEM_NAMES[system]} has no usable pair of frequencies, so it gives no TEC."
            for system in sorted(self.msm.seen - self._paired)
        ]
        self.skipped.clear()
        self.msm.seen.clear()
        return notes

    def _decode(self, payload: bytes) -> Iterator[Epoch | Ephemeris]:
        number = message_number(payload)
        system = MSM_SYSTEMS.get(number // 10)
        if number in EPHEMERIS_MESSAGES:
            fields = fields_of(payload)
            ephemeris = ephemeris_of(fields, self.near_s)
            if number == GLONASS_MESSAGE:
                self.msm.learn_channel(ephemeris.satellite, fields["DF040"])
            yield ephemeris
        elif number in _POSITION_MESSAGES:
            self._read_position(payload)
        elif system and system in self._systems and number % 10 in FULL_MSM_KINDS:
            fields = fields_of(payload)
            time_s = epoch_time_s(system, fields, self.near_s)
            self._follow(time_s)
            if epochs := self.msm.epochs(system, fields, time_s):
                self._paired.add(system)
            yield from epochs
        elif number in _LEGACY_MESSAGES or (system and system in self._systems):
            raise InputError("observation messages other than MSM4 to MSM7")
        elif system and system != "R":  # unwanted, but it keeps the ephemerides' date moving
            milliseconds = int.from_bytes(payload[3:7]) >> 2
            self._follow(week_time_s(system, milliseconds / 1000, self.near_s))

    def _follow(self, time_s: float) -> None:
        """Only when two messages agree, or wild times could lead into another week."""
        if abs(time_s - self._last_s) <= HOUR_S:
            self.near_s = time_s
        self._last_s = time_s

    def _read_position(self, payload: bytes) -> None:
        fields = fields_of(payload)
        ecef_m = fields["DF025"], fields["DF026"], fields["DF027"]
        if not (site := Site.on_ground(*ecef_m)):
            raise InputError("positions that are not on the ground")
        self.site = site
