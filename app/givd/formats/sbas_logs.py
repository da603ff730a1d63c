"""Lines of SBAS logs: RTKLIB's `.sbs`, and the `.ems` of the EGNOS Message Server.

A line is tagged with the GPS time at which its frame ended. `time_s` is that instant in UTC.
"""

from givd.formats.bits import Bits
from givd.formats.sbas import BODY_BITS, message_type
from givd.gnss.timescales import gps_week_and_second, to_datetime, utc_to_gps_s


def sbs_line(time_s: int, prn: int, frame: Bits) -> str:
    week, second = gps_week_and_second(time_s)
    body = frame[:BODY_BITS].to_bytes().hex().upper()
    return f"{week:4d} {second:6.0f} {prn:3d} {message_type(frame):2d} : {body}"


def ems_line(time_s: int, prn: int, frame: Bits) -> str:
    tag = to_datetime(float(utc_to_gps_s(time_s)))
    whole = frame.to_bytes().hex().upper()
    return f"{prn:3d} {tag:%y %m %d %H %M %S} {message_type(frame)} {whole}"
