"""The numbers that a broadcast Klobuchar set can hold: eight signed bytes, each with its step."""

# α0 to α3 and then β0 to β3, in seconds per semicircleⁿ.
COEFFICIENT_STEPS = tuple(2.0**power for power in (-30, -27, -24, -24, 11, 14, 16, 16))
LOWEST_COUNT, HIGHEST_COUNT = -128, 127
