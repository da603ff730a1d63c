"""The ionospheric grid points (IGPs) of SBAS bands 0 to 8, which span the world between them."""

Place = tuple[int, int]  # latitude and longitude in degrees; longitude from −180 to 175

MASK_LENGTH = 201
_REACH_85_NORTH = (-180, -90, 0, 90)
_REACH_85_SOUTH = (-140, -50, 40, 130)


def _latitudes_deg(longitude_deg: int) -> list[int]:
    polar = [-75, -65, 65, 75] * (longitude_deg % 10 == 0)
    polar += [85] * (longitude_deg in _REACH_85_NORTH) + [-85] * (longitude_deg in _REACH_85_SOUTH)
    return sorted([*range(-55, 60, 5), *polar])


# IGP number n of band b is BANDS[b][n - 1]: south to north, and then west to east.
BANDS: tuple[tuple[Place, ...], ...] = tuple(
    tuple((lat, lon) for lon in range(west, west + 40, 5) for lat in _latitudes_deg(lon))
    for west in range(-180, 180, 40)
)
# Each place's band and IGP number.
IGPS = {
    place: (band, number)
    for band, places in enumerate(BANDS)
    for number, place in enumerate(places, 1)
}
