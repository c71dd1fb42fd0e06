"""Study files over empty recordings, since loading a study opens none."""

import pytest

from sleeplake.core.errors import StudyError
from sleeplake.ingest.study import load_study

ONE_NIGHT = '[[recordings]]\nsignal = "night.edf"\n'


def lay_out(folder, *paths):
    for path in paths:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).touch()


def load(folder, text, **files):
    """`nights_csv="..."` writes nights.csv beside the study."""
    for name, content in {"study_toml": text, **files}.items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / ".".join(name.rsplit("_", 1))).write_bytes(data)
    return load_study(folder / "study.toml")


def refusal(folder, text, **files):
    """The message, with paths relative to the folder."""
    with pytest.raises(StudyError) as caught:
        load(folder, text, **files)
    return str(caught.value).replace(f"{folder}/", "")


def nights(study):
    """Each id's signal and scoring, relative to the study."""

    def relative(path):
        return path and path.relative_to(study.path.parent).as_posix()

    return {spec.id: (relative(spec.signal), relative(spec.scoring)) for spec in study.recordings}
