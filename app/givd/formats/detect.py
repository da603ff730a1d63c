"""What kind of file this is, judged by its first lines."""

import re
from enum import Enum

from givd.formats.fixed_width import plain_text

_HEAD_BYTES = 4096


class Kind(Enum):
    """Each value completes the sentence "This is …"."""

    RINEX_OBSERVATIONS = "a RINEX 3 or 4 observation file"
    RINEX_2_OBSERVATIONS = "a RINEX 2 observation file"
    RINEX_NAVIGATION = "a RINEX navigation file"
    SP3 = "an SP3 orbit file"
    IONEX = "an IONEX map"
    BIAS_SINEX = "a Bias-SINEX file"
    CODE_DCB = "a CODE DCB file"
    TABLE = "an observation table"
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


def detect(data: bytes) -> Kind:
    """The kind of some unpacked content."""
    head = plain_text(data[:_HEAD_BYTES])
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return kind
    from givd.formats.observation_table import looks_like_table

    return Kind.TABLE if looks_like_table(data) else Kind.UNKNOWN
