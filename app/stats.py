"""Statistics for the frames that reports give. Polars in, Polars out."""

from sleeplake.queries import stats as _stats
from sleeplake.queries.stats import *  # noqa: F403

__all__ = list(getattr(_stats, "__all__", []))
