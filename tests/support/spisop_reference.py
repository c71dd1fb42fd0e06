"""The recording that the original SpiSOP was run on, and its outputs."""

import shutil

import polars as pl

from support.studies import ingest

# SpiSOP gives the positions of extrema one sample late.
SAMPLE_S = 0.01


def ingest_segment(shared, folder, analyses):
    shutil.copyfile(shared / "data/segment/segment.edf", folder / "segment.edf")
    shutil.copyfile(shared / "reference/spisop/hypnogram.txt", folder / "segment.txt")
    return ingest(folder, analyses)


def reference(shared, name):
    return pl.read_csv(shared / f"reference/spisop/{name}.csv")
