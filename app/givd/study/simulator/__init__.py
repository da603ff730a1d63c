"""A simulated network, with the truth behind its observations."""

from givd.study.simulator.biases import BiasJump
from givd.study.simulator.observing import Simulator

__all__ = ["BiasJump", "Simulator"]
