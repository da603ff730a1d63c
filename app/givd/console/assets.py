"""The console's files, and the plotting library out of its own installed package."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

PAGE = "index.html"
# Plotly writes style elements, and paints a heat map into a data URL.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}


@dataclass(frozen=True)
class Asset:
    media_type: str
    gzipped: bytes
    etag: str

    @property
    def content(self) -> bytes:
        return gzip.decompress(self.gzipped)


def find(name: str) -> Asset | None:
    """Only listed names are served, so no name can lead outside the package."""
    path = _paths().get(name)
    return None if path is None else _load(path)


@cache
def _paths() -> dict[str, Path]:
    own = (Path(__file__).parent / "static").iterdir()
    plotly = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    return {path.name: path for path in (*own, plotly) if path.suffix in _MEDIA_TYPES}


@cache
def _load(path: Path) -> Asset:
    content = path.read_bytes()
    etag = f'W/"{hashlib.sha256(content).hexdigest()[:20]}"'
    return Asset(_MEDIA_TYPES[path.suffix], gzip.compress(content, compresslevel=6), etag)
