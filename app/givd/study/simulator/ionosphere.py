"""A synthetic three-dimensional ionosphere, with the features that a thin shell models badly."""

from dataclasses import dataclass

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import EARTH_RADIUS_KM, Rays, dipole_pole_deg, travel_deg, unit_vectors
from givd.gnss.timescales import DAY_S, calendar_s

# The layers a ray is summed over: thin around the peak, thick in the topside.
EDGES_KM = np.concatenate([np.arange(150.0, 600.0, 30.0), np.geomspace(600.0, 2000.0, 8)])
HEIGHTS_KM = (EDGES_KM[1:] + EDGES_KM[:-1]) / 2
PLASMASPHERE_EDGES_KM = np.geomspace(700.0, 20_200.0, 17)  # out to the GPS orbits
RAYS_PER_BLOCK = 2048
_DIPOLE_AXIS = unit_vectors(*dipole_pole_deg(calendar_s(2025, 1, 1)))

# The dip equator, to a degree or two.
_DIP_LONGITUDES_DEG = (-180, -120, -75, -60, -30, 0, 60, 80, 150)
_DIP_LATITUDES_DEG = (3.0, -5.0, -12.0, -8.0, 8.0, 11.0, 8.0, 8.5, 7.5)


@dataclass(frozen=True)
class Wave:
    """A plane travelling disturbance; `amplitude` is a fraction of the density."""

    amplitude: float
    period_s: float
    wavelength_deg: float
    heading_rad: float

    @classmethod
    def draw(cls, random: np.random.Generator) -> "Wave":
        """A large-scale wave, with each parameter uniform in its range."""
        return cls(
            amplitude=random.uniform(0.01, 0.025),
            period_s=random.uniform(4000, 10_000),
            wavelength_deg=random.uniform(15, 35),
            heading_rad=random.uniform(0, 2 * np.pi),
        )

    def relative_change(self, time_s: Floats, position: Floats) -> Floats:
        """At unit vectors shaped (3, …), so that it is continuous across the date line."""
        x, y, z = position
        along_deg = np.degrees(np.cos(self.heading_rad) * z + np.sin(self.heading_rad) * (x + y))
        cycles = along_deg / self.wavelength_deg - time_s % self.period_s / self.period_s
        return self.amplitude * np.sin(2 * np.pi * cycles)


@dataclass(frozen=True)
class Bubbles:
    """Evenly spaced depleted flux tubes along the dip equator, drifting east by day and night."""

    count: int = 24
    depth: float = 0.85  # a fraction of the density
    half_width_deg: float = 1.0
    drift_deg_per_day: float = 96.0  # 130 m/s
    top_km: float = 1300.0  # the apex of the highest depleted field line
    lean_deg_per_km: float = 0.001  # westward, with the apex's height

    def remaining(
        self, time_s: Floats, dip_deg: Floats, longitude_deg: Floats, height_km: Floats
    ) -> Floats:
        """The share of the density that is left: the same all along a dipole's field line."""
        apex_km = (EARTH_RADIUS_KM + height_km) / np.cos(np.radians(dip_deg)) ** 2 - EARTH_RADIUS_KM
        drift_deg, spacing_deg = self.drift_deg_per_day * time_s / DAY_S, 360 / self.count
        east_deg = longitude_deg + self.lean_deg_per_km * apex_km - drift_deg
        across = (east_deg % spacing_deg - spacing_deg / 2) / self.half_width_deg
        return 1 - self.depth * _gaussian(across**2) * _gaussian((apex_km / self.top_km) ** 4)


@dataclass(frozen=True)
class Plasmasphere:
    """Plasma on a tilted dipole's field lines, L = r / cos² latitude, turning with the Earth.

    The density falls as r⁻³ at the equator, and as 1/r along a field line.
    """

    equator_tecu: float = 5.0  # vertical, as a daily mean
    plasmapause_l: float = 4.0
    daily_change: float = 0.1  # a fraction of the density, highest at dusk

    def stec_tecu(self, rays: Rays) -> Floats:
        """The density summed along each ray, scaled to `equator_tecu` at the equator's zenith."""
        edges = 1 + PLASMASPHERE_EDGES_KM / EARTH_RADIUS_KM  # lengths are in Earth radii
        radius = (edges[1:] + edges[:-1]) / 2
        elevation = np.radians(rays.elevation_deg)[:, None]
        nearest = np.cos(elevation)
        path = np.diff(np.sqrt(edges**2 - nearest**2))
        angle = np.arccos(nearest / radius) - elevation  # at the Earth's centre, from the site
        site = rays.latitude_deg, rays.longitude_deg
        up = unit_vectors(*site)
        ahead = unit_vectors(*travel_deg(*site, rays.azimuth_deg, np.full(len(rays), 90.0)))
        cosine, sine = np.cos(angle), np.sin(angle)

        def along(axis: Floats) -> Floats:
            return cosine * (up * axis).sum(-1)[:, None] + sine * (ahead * axis).sum(-1)[:, None]

        dusk = unit_vectors(np.zeros(len(rays)), 270 - 360 * (rays.time_s % DAY_S) / DAY_S)
        density = self._density(radius, along(_DIPOLE_AXIS)) * (1 + self.daily_change * along(dusk))
        at_equator = self._density(radius, np.zeros(1)) @ np.diff(edges)
        return self.equator_tecu * (density * path).sum(axis=1) / at_equator

    def _density(self, radius: Floats, sine_latitude: Floats) -> Floats:
        shell = radius / np.maximum(1 - sine_latitude**2, 1e-3)
        inside = 1 - np.tanh((shell - self.plasmapause_l) / 0.3)
        # Protons take over from oxygen ions at about 1,000 km.
        protons = 1 + np.tanh((EARTH_RADIUS_KM * (radius - 1) - 1000) / 250)
        return inside * protons / (radius * shell**2)


@dataclass(frozen=True)
class Ionosphere:
    """A Chapman layer that follows the Sun, with a crest on each side of the dip equator."""

    day_tecu: float = 38.0
    night_tecu: float = 7.0
    crest_gain: float = 0.7
    waves: tuple[Wave, ...] = ()
    bubbles: Bubbles | None = None
    plasmasphere: Plasmasphere | None = None  # added to rays; not in `density_tecu_per_km`

    def stec_tecu(self, rays: Rays) -> Floats:
        """The density summed along each ray, layer by layer, plus the plasmasphere's content."""
        starts = range(0, max(len(rays), 1), RAYS_PER_BLOCK)
        return np.concatenate([self._integrate(rays[i : i + RAYS_PER_BLOCK]) for i in starts])

    def density_tecu_per_km(
        self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats, height_km: Floats
    ) -> Floats:
        """Electron density, as the TEC that one kilometre of path adds."""
        local_hour = 24 * (time_s % DAY_S / DAY_S + longitude_deg / 360)
        daylight = _daily_peak(local_hour, peak_hour=13.5, sharpness=1.6)
        fountain = _daily_peak(local_hour, peak_hour=15.5, sharpness=1.4)
        dip_deg = latitude_deg - np.interp(
            longitude_deg, _DIP_LONGITUDES_DEG, _DIP_LATITUDES_DEG, period=360
        )
        background_tecu = self.night_tecu + (self.day_tecu - self.night_tecu) * daylight
        background_tecu *= 0.35 + 0.65 * _gaussian(dip_deg / 35)

        # The fountain effect: plasma follows the field lines, so the crests converge with height.
        crest_deg = 15.0 * np.exp(-(height_km - 350) / 700)
        crests = _gaussian((dip_deg - crest_deg) / 6) + _gaussian((dip_deg + crest_deg) / 6)
        anomaly = 1 + self.crest_gain * fountain * (crests - 0.35 * _gaussian(dip_deg / 5))
        peak_km = 310 + 110 * fountain * _gaussian(dip_deg / 12)

        position = np.moveaxis(unit_vectors(latitude_deg, longitude_deg), -1, 0)
        wave_factor = 1 + sum(wave.relative_change(time_s, position) for wave in self.waves)
        if self.bubbles:
            background_tecu *= self.bubbles.remaining(time_s, dip_deg, longitude_deg, height_km)
        return background_tecu * anomaly * wave_factor * _profile_per_km(height_km, peak_km)

    def _integrate(self, rays: Rays) -> Floats:
        time_s, latitude_deg, longitude_deg, azimuth_deg, elevation_deg = (
            column[:, None] for column in vars(rays).values()
        )
        nearest_km = EARTH_RADIUS_KM * np.cos(np.radians(elevation_deg))
        path_km = np.diff(np.sqrt((EARTH_RADIUS_KM + EDGES_KM) ** 2 - nearest_km**2))
        zenith_deg = np.degrees(np.arcsin(nearest_km / (EARTH_RADIUS_KM + HEIGHTS_KM)))
        crossing_deg = travel_deg(
            latitude_deg, longitude_deg, azimuth_deg, 90 - elevation_deg - zenith_deg
        )
        stec_tecu = (self.density_tecu_per_km(time_s, *crossing_deg, HEIGHTS_KM) * path_km).sum(1)
        return stec_tecu + self.plasmasphere.stec_tecu(rays) if self.plasmasphere else stec_tecu


def _gaussian(x: Floats) -> Floats:
    return np.exp(-0.5 * x**2)


def _daily_peak(local_hour: Floats, peak_hour: float, sharpness: float) -> Floats:
    return np.exp(sharpness * (np.cos((local_hour - peak_hour) * np.pi / 12) - 1))


def _profile_per_km(height_km: Floats, peak_km: Floats) -> Floats:
    """A Chapman layer, with a fifth of the electrons in a deeper one for the topside."""

    def chapman(centre_km: Floats, scale_km: float) -> Floats:
        z = (height_km - centre_km) / scale_km
        return np.exp(0.5 * (1 - z - np.exp(-z))) / (scale_km * np.sqrt(2 * np.pi * np.e))

    return 0.8 * chapman(peak_km, scale_km=55.0) + 0.2 * chapman(peak_km + 250, scale_km=170.0)
