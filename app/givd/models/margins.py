"""The margins that set the nowcast's bound. The manual's methods page repeats this table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Margins:
    """A nowcast stores its own, so that a later change alters no stored answer.

    The defaults are those of nowcasts that were stored without any: change `MARGINS`, not them.
    """

    # On the formal sigma, for tails heavier than a normal distribution's.
    tail: float = 1.3
    # Added to `tail` per share of the TEC that the formal sigma is, up to a limit: such an answer
    # leans on the prior, which is less sure than data.
    sparse: float = 5.0
    max_sparse: float = 1.5
    # The irregularities' part doubles in this time.
    roughness_doubles_s: float = 900.0
    # Those four: the simulated quiet and bubble days, Europe and South America, final levelling.

    # On the stated error of each arc's level and satellite bias, which leaves out slow multipath.
    # dSTEC in Europe, India on 15 January and the quiet day.
    levelling: float = 1.5
    # On the biases' formal sigmas, which take the errors of successive batches as independent.
    # Twenty cold starts on the quiet day, the simulator, Europe and India on 15 January.
    bias_formal: float = 1.5
    # The error common to all receivers that no amount of data removes. After a day, 0.8 TECU on
    # the simulator, 1.0 on the quiet day, 1.1 in Europe (from CODE), 0.4 in India (from CAS).
    bias_floor_tecu: float = 0.6
    # Growth of every bias's sigma while there is no newer fit, taken as common to all receivers.
    # Over five days in India, two receivers stayed within 0.7 ns and one ranged over 4.7 ns.
    drift_ns_per_root_day: float = 0.7
    # A receiver bias that its station removed, and the part that all stations may share.
    # Assumed: about what analysis centres' values differ by.
    station_calibration_tecu: float = 1.0
    shared_calibration_tecu: float = 0.4


MARGINS = Margins()
