"""What kind of file this is, judged by its first lines."""

import re
from enum import Enum

from givd.formats.fixed_width import plain_text
from givd.formats.receivers.accord import looks_like_accord
from givd.formats.receivers.cmn import looks_like_cmn
from givd.formats.receivers.ismr import looks_like_ismr
from givd.formats.receivers.tec_suite import looks_like_tec_suite
from givd.formats.rtcm.decoder import looks_like_rtcm
from givd.formats.tables.observations import looks_like_table
from givd.formats.tables.text import HEADER_SEARCH_BYTES, to_utf8

_HEAD_BYTES = 4096


class Kind(Enum):
    """Each value completes the sentence "This is …"."""

    RINEX_OBSERVATIONS = "a RINEX 3 or 4 observation file"
    RINEX_2_OBSERVATIONS = "a RINEX 2 observation file"
    RINEX_NAVIGATION = "a RINEX navigation file"
    RTCM = "an RTCM 3 recording"
    SP3 = "an SP3 orbit file"
    IONEX = "an IONEX map"
    BIAS_SINEX = "a Bias-SINEX file"
    CODE_DCB = "a CODE DCB file"
    TABLE = "an observation table"
    ACCORD = "an Accord receiver's CSV"
    CMN = "a GPS-TEC .Cmn file"
    ISMR = "a Septentrio ISMR file"
    TEC_SUITE = "a tec-suite .dat file"
    EMPTY = "an empty file"
    UNKNOWN = "a file of no known format"


# The first match wins.
_SIGNATURES = {
    Kind.RINEX_OBSERVATIONS: rb" *[34]\.\d+ +O.*RINEX VERSION / TYPE",
    Kind.RINEX_2_OBSERVATIONS: rb" *2(\.\d+)? +O.*RINEX VERSION / TYPE",
    Kind.RINEX_NAVIGATION: rb" *\d(\.\d+)? +[NGH].*RINEX VERSION / TYPE",
    Kind.SP3: rb"#[a-d][PV ]\d{4} ",
    Kind.IONEX: rb".*IONEX VERSION / TYPE",
    Kind.BIAS_SINEX: rb"%=BIA",
    Kind.CODE_DCB: rb"(?s).*DIFFERENTIAL \(\w\w-\w\w\) CODE BIASES",
    Kind.EMPTY: rb"\s*\Z",
}
_TABLE_TESTS = {
    Kind.CMN: looks_like_cmn,
    Kind.TEC_SUITE: looks_like_tec_suite,
    Kind.ISMR: looks_like_ismr,
    Kind.ACCORD: looks_like_accord,
    Kind.TABLE: looks_like_table,
}


def detect(data: bytes) -> Kind:
    """The kind of some unpacked content."""
    head = plain_text(data[:_HEAD_BYTES])
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return kind
    if looks_like_rtcm(data):
        return Kind.RTCM
    text = to_utf8(data[:HEADER_SEARCH_BYTES])
    return next((kind for kind, test in _TABLE_TESTS.items() if test(text)), Kind.UNKNOWN)
