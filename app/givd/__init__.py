"""A ground-segment ionospheric correction server."""

from givd import _released

_released.install()
