"""Simulated nights and cohorts, with a record of what was planted in them."""

from sleeplake.demo.cohort import write_cohort
from sleeplake.demo.planting import Sleeper
from sleeplake.demo.simulation import SimulatedNight, simulate_night

Night = SimulatedNight
"""Its name in 0.1.0, which programs may go on using."""

__all__ = ["Night", "SimulatedNight", "Sleeper", "simulate_night", "write_cohort"]
