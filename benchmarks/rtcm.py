"""The CPU of RTCM decoding against RTKLIB's `convbin`, and that of a live stream's rows.

The input is a real minute of six systems at 1 Hz, played forwards and backwards under new time
tags, so that it lasts and its phases never jump.
"""

import resource
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.ratios import Ratio
from givd.formats.bits import crc24q
from givd.formats.rtcm.cells import layout_of
from givd.formats.rtcm.decoder import parse_rtcm, parse_rtcm_orbits
from givd.formats.rtcm.frames import Framer, message_number
from givd.formats.rtcm.msm import MSM_SYSTEMS
from givd.gnss.tracks import DEFAULT_SYSTEMS
from givd.station.stream.source import StreamTec
from tests.support.streams import DAYS_S, SIX_SYSTEMS, recorded

RECORDING_S, STREAM_S = 3600, 120
TRIES = 3  # the best counts
NEAR_S = DAYS_S[SIX_SYSTEMS]


def seconds(count: int) -> list[bytes]:
    """The frames of each second."""
    real: list[list[bytes]] = [[]]
    for payload in Framer(Counter()).payloads(recorded(SIX_SYSTEMS)):
        real[-1].append(payload)
        if is_msm(payload) and not payload[6] & 2:  # DF393: no more messages of this epoch
            real.append([])
    real = real[1:-1]  # the ends are cut
    order = [*range(len(real)), *range(len(real) - 2, 0, -1)]
    played = ((second, order[second % len(order)]) for second in range(count))
    return [b"".join(delayed(one, second - at) for one in real[at]) for second, at in played]


def is_msm(payload: bytes) -> bool:
    return message_number(payload) // 10 in MSM_SYSTEMS


def delayed(payload: bytes, by_s: int) -> bytes:
    """The frame of a message. An MSM gets a later time, and the longest lock times."""
    if is_msm(payload):
        bits, end = (
            int.from_bytes(payload) + (1000 * by_s << 8 * len(payload) - 54),
            8 * len(payload),
        )
        for *_, lock, _ in layout_of(payload).places:
            bits += 704 - (bits >> end - lock - 10 & 1023) << end - lock - 10
        payload = bits.to_bytes(len(payload))
    head = b"\xd3" + len(payload).to_bytes(2) + payload
    return head + crc24q(head).to_bytes(3)


def convbin_s(path: Path) -> float:
    command = ["convbin", "-r", "rtcm3", "-tr", "2022/12/13", "01:00:00", "-v", "3.04", "-f", "5"]
    command += ["-o", f"{path}.obs", "-n", f"{path}.nav", str(path)]
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, capture_output=True, check=True)
    spent_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s
    if Path(f"{path}.obs").read_bytes().count(b"\n> ") != RECORDING_S:
        raise SystemExit("convbin did not convert the whole recording.")
    return spent_s


def reading_s(path: Path) -> float:
    """Observations and ephemerides, as `convbin` gives both."""
    started_s, data = time.process_time(), path.read_bytes()
    recording = parse_rtcm(data, "", DEFAULT_SYSTEMS, station="A", near_s=NEAR_S, every_pair=True)
    parse_rtcm_orbits(data, "", NEAR_S)
    spent_s = time.process_time() - started_s
    if max(map(len, recording.tracks)) != RECORDING_S:
        raise SystemExit("The recording was not decoded whole.")
    return spent_s


def recording() -> Ratio:
    with tempfile.TemporaryDirectory(prefix="givd-rtcm-") as folder:
        path = Path(folder, "hour.rtcm3")
        size = path.write_bytes(b"".join(seconds(RECORDING_S)))
        ours_s, theirs_s = map(
            min, zip(*((reading_s(path), convbin_s(path)) for _ in range(TRIES)))
        )
    detail = f"{ours_s:.2f} s against {theirs_s:.2f} s, for {size / 1e6:.1f} MB"
    return Ratio("An hour of RTCM, CPU", "`convbin`", ours_s / theirs_s, at_most=3, detail=detail)


def stream() -> Ratio:
    tec, pieces, satellites = StreamTec("A", near_s=NEAR_S), seconds(2 * STREAM_S), set()
    tec.feed(b"".join(pieces[:STREAM_S]))  # until the slip tests' windows are full
    tec.take_rows()
    started_s = time.process_time()
    for piece in pieces[STREAM_S:]:
        tec.feed(piece)
        satellites.update(link.satellite for link in tec.take_rows().links)
    each_s = (time.process_time() - started_s) / STREAM_S
    detail = f"{1000 * each_s:.1f} ms a second each, with rows of {len(satellites)} satellites"
    return Ratio("100 streams of 1 Hz, CPU", "one core", 100 * each_s, at_most=1, detail=detail)


def main() -> None:
    if not shutil.which("convbin"):
        raise SystemExit("This benchmark needs RTKLIB's convbin.")
    ratios = recording(), stream()
    print(*ratios, sep="\n")
    raise SystemExit(not all(ratio.met for ratio in ratios))


if __name__ == "__main__":
    main()
