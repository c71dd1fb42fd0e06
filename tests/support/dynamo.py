"""pyDYNAM-O's example as a study, and the comparison of peaks that its reference figures use."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching

HEAD = """
store = "lake"

[[recordings]]
signal = "{id}.vhdr"
scoring = "{id}.txt"
stage_codes = "dynamo"
epoch_s = 10
"""
_HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=example.eeg
MarkerFile=example.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=1
SamplingInterval=10000
[Binary Infos]
BinaryFormat=IEEE_FLOAT_32
[Channel Infos]
Ch1=C3,,1,µV
"""
_MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=example.eeg
[Marker Infos]
"""


def write_example(folder, reference, samples=None):
    """In floats, because EDF would round it, and in 10 s epochs, on which its stages change."""
    if samples is None:
        samples = np.load(reference / "input_eeg.npz")["eeg_uV"]
    samples.astype("<f4").tofile(folder / "example.eeg")
    (folder / "example.vhdr").write_text(_HEADER, encoding="utf-8")
    (folder / "example.vmrk").write_text(_MARKERS, encoding="utf-8")
    onsets_s, codes = np.loadtxt(reference / "input_stages.csv", delimiter=",", skiprows=1).T
    middles_s = 10 * np.arange(len(samples) // 1000) + 5
    np.savetxt(folder / "example.txt", codes[np.searchsorted(onsets_s, middles_s) - 1], "%d")


def peak_f1(peaks, others):
    """Of the largest one-to-one matching within 0.25 s and 1 Hz."""
    near = np.abs(peaks["time_s"].to_numpy()[:, None] - others["time_s"].to_numpy()) <= 0.25
    rows, columns = np.nonzero(near)
    close = (
        np.abs(peaks["frequency_hz"].to_numpy()[rows] - others["frequency_hz"].to_numpy()[columns])
        <= 1
    )
    pairs = csr_matrix((np.ones(close.sum()), (rows[close], columns[close])), near.shape)
    return 2 * np.sum(maximum_bipartite_matching(pairs) >= 0) / (len(peaks) + len(others))


def top_quartile(peaks):
    return peaks.filter(peaks["height"] >= peaks["height"].quantile(0.75))
