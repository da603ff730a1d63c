"""The real and simulated days of the test data, and what goes with each."""

from dataclasses import dataclass

from tests.support import DATA_DIR


@dataclass(frozen=True)
class RealDay:
    name: str
    region: str
    orbits_file: str
    map_file: str
    held_out: tuple[str, ...]
    pattern: str = "*"

    @property
    def folder(self):
        return DATA_DIR / self.name

    @property
    def receiver_files(self):
        return sorted((self.folder / "obs").glob(self.pattern))

    @property
    def orbits(self):
        return self.folder / self.orbits_file

    @property
    def final_map(self):
        return self.folder / self.map_file


EUROPE = RealDay(
    "europe-2020-10-29",
    "30,60,-15,40",
    "COD21294.EPH.Z",
    "codg3030.20i.Z",
    ("BRUX", "BOR1", "AJAC"),
)
SOUTH_AMERICA = RealDay(
    "south-america-2020-01-03",
    "-40,20,-85,-35",
    "COD20865.EPH.Z",
    "codg0030.20i.Z",
    ("BRAZ", "BOAV", "BELE"),
)
INDIA = RealDay(
    "india-2026-01",
    "0,40,60,105",
    "COD0MGXFIN_20260150000_01D_05M_ORB.SP3.gz",
    "COD0OPSFIN_20260150000_01D_01H_GIM.INX.gz",
    ("IITK", "DRDN"),
    "*_2026015*",
)
INDIA_CAS_BIASES = INDIA.folder / "CAS0OPSRAP_2026015_DCB.BIA.gz"
FOUR_SYSTEM_ORBITS = SOUTH_AMERICA.folder / "WUM0MGXRAP_20200030000_01D_01M_ORB.SP3.gz"
QUIET = DATA_DIR / "india-simulated-quiet"
BUBBLES = DATA_DIR / "india-simulated-bubbles"
