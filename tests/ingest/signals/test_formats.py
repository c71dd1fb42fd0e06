import gzip

import pytest

from sleeplake.core.errors import InputError
from sleeplake.ingest.signals import open_recording, signal_files
from sleeplake.ingest.signals.units import parse_unit


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("night.SIG", b"\1\2\3", "Stellate.*export to EDF"),
        ("night.sts", b"\1\2\3", "Stellate.*export to EDF"),
        ("night.erd", b"\1\2\3", "NATUS.*export to EDF"),
        ("night.eeg", b"\1\2\3", "NATUS.*export to EDF"),
        ("night.edf", b"", "is empty"),
        ("night.edf", b"0       X X", "ends inside its header"),
        ("night.edf", b"W\nN1\n", "is not EDF"),
        ("night.edf", gzip.compress(b"0       "), "Unpack"),
        ("night.edf", b"version https://git-lfs.github.com/spec/v1", "placeholder"),
        ("night.set", b"MATLAB 5.0 MAT-file", "EEGLAB"),
        ("night.fif", b"\0\0\0\x64\0\0\0\x1f", "FIF"),
        ("night.vhdr", b"Brain Vision Data Exchange Header File Version 1.0\n", "BrainVision"),
    ],
)
def test_an_unreadable_file_is_named_with_its_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        open_recording(tmp_path / name)
    assert signal_files(tmp_path / name) == [tmp_path / name]


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        open_recording(tmp_path / "night.edf")
    with pytest.raises(InputError, match="is a folder"):
        open_recording(tmp_path)
    (tmp_path / "night.erd").touch()
    with pytest.raises(InputError, match="NATUS"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("size_uv", "spellings"),
    [
        (1, ["uV", "uv", "UV", "µV", "μV", "ÂµV", "ƒÊV", "æV", "[uV]", "u V"]),
        (1, ["microvolts", "Microvolt", "uVolt", "muV", "mcV", "micro-V"]),
        (1, ["¦ÌV", "¥ìV", "ìV", "мкВ", "ìêÂ", "mkV", "microvol"]),
        (1e3, ["мВ", "millivol", "mV", "mv", "MV", "millivolt", "mVolts"]),
        (1e6, ["V", "v", "Volt", "volts"]),
        (1e-3, ["nV"]),
        (0.1, ["0.1 uV", "0,1uV", "1e-7 V"]),
    ],
)
def test_every_spelling_of_a_potential_is_known(size_uv, spellings):
    assert [parse_unit(text)[1] for text in spellings] == pytest.approx([size_uv] * len(spellings))


@pytest.mark.parametrize("text", ["", "?V", "\ufffdV", "V/s", "uV^2", "kV", "%", "a.u.", "0 uV"])
def test_any_other_unit_is_not_guessed(text):
    assert parse_unit(text) is None
