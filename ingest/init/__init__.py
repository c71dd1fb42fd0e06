"""Look at a folder of recordings and write a study file for it."""

from sleeplake.ingest.init.start import Started, init_study, start_study

__all__ = ["Started", "init_study", "start_study"]
