"""Choosing a format by the `Accept` header."""

import re
from collections.abc import Mapping

_QUALITY = re.compile(r"\bq=([01](?:\.\d*)?)")


def preferred(accept: str, media_types: Mapping[str, str]) -> str:
    """The name of the format that the client ranks highest; the first, if it names none."""
    quality = {}
    for entry in accept.lower().split(","):
        media_range, _, options = entry.partition(";")
        given = _QUALITY.search(options)
        quality[media_range.strip()] = float(given[1]) if given else 1.0

    def rank(name: str) -> tuple[float, bool]:
        exact = media_types[name]
        ranges = (exact, exact.partition("/")[0] + "/*", "*/*")
        weight = next((quality[each] for each in ranges if each in quality), 0.0)
        return weight, weight > 0 and exact in quality

    return max(media_types, key=rank)
