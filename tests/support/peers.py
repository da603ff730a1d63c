"""BELE's day at solar maximum, and pygnss-tec's slant TEC for it."""

import gnss_tec

DAY = "solar-maximum-2024-01-10"
BELE = f"{DAY}/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz"
NAVIGATION = f"{DAY}/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"
CAS_BIASES = f"{DAY}/CAS0OPSRAP_20240100000_01D_01D_DCB.BIA.gz"


def pygnss_tec(observations, navigation, biases, systems, mask_deg):
    """Its table, with no mask on signal strength, as givd has none."""
    config = gnss_tec.TECConfig(constellations=systems, min_elevation=mask_deg, min_snr=0)
    table = gnss_tec.calc_tec_from_rinex(observations, navigation, biases, config)
    # It relies on the order of rows, which Polars' streaming engine changes from run to run.
    return table.collect(engine="in-memory")
