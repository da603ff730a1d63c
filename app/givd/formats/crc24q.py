"""CRC-24Q, the checksum of RTCM 3 frames and of SBAS and NavIC messages."""

import anycrc

_CRC = anycrc.CRC(width=24, poly=0x864CFB, init=0, refin=False, refout=False, xorout=0)


def crc24q(data: bytes) -> int:
    """Zero for data that ends with its own checksum. Pad odd bits with zeros at the front."""
    return int(_CRC.calc(data))
