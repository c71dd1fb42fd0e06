"""Statistics on Polars frames, in which each subject counts once."""

from sleeplake.queries.stats.circular import circular_mean, rayleigh_test
from sleeplake.queries.stats.comparisons import bin_tests, global_bounds
from sleeplake.queries.stats.kappa import cohens_kappa

__all__ = ["bin_tests", "circular_mean", "cohens_kappa", "global_bounds", "rayleigh_test"]
