"""The delay on one frequency through a plasma depletion, after Rethika et al.

Half of code minus carrier is the delay plus an ambiguity that is constant over a pass: `tracker`
smooths it and repairs its slips. The level comes from a correction while the ray is calm, and from
the way that all rays change with their slant factors (`sky`).

All lengths are slant TEC, so that one set of parameters serves every frequency.
"""

from givd.tec.depletion.filter import MAX_GAP_S, DepletionFilter, Estimate

__all__ = ["MAX_GAP_S", "DepletionFilter", "Estimate"]
