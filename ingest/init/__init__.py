"""Look at a folder of recordings and write a study file for it.

`start` calls the steps in turn: `inventory` lists the files, `pairing` finds each night's scoring,
`entries` describes the nights in the study's terms, and `choices` settles or marks the other keys.
"""

from sleeplake.ingest.init.start import NewStudy, start_study

__all__ = ["NewStudy", "start_study"]
