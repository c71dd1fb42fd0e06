"""Simulated nights and cohorts, with a record of what was planted in them."""

from sleeplake.demo.cohort import write_cohort
from sleeplake.demo.night import Night, simulate_night
from sleeplake.demo.sleepers import Sleeper

__all__ = ["Night", "Sleeper", "simulate_night", "write_cohort"]
