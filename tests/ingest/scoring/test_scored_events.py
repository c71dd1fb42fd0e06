import pytest

from sleeplake.core.annotations import Annotation
from support.scorings import STAGES, TEXTS, load, write


def test_signal_files_events_join_the_scorings_without_duplicates_or_stages(tmp_path):
    embedded = [
        Annotation("Sleep stage R", 0, 600),
        Annotation("arousal", 312.004, 5),
        Annotation("Arousal", 312, 5, "C4"),
        Annotation("Snore", 20, 1),
    ]
    scoring = load(write(tmp_path, TEXTS["profusion_xml"][1]), embedded=embedded)
    assert scoring.hypnogram.stages.tolist() == STAGES
    events = [(event.label, event.channel) for event in scoring.annotations]
    assert events == [("Snore", None), ("Arousal", "C3"), ("Arousal", "C4")]


def test_snooz_event_is_split_by_channel_and_keeps_its_group(tmp_path):
    path = write(tmp_path, TEXTS["snooz"][1], "artifact\t2\t30\t30\t['LOC', 'ROC']")
    assert load(path).annotations[:2] == (
        Annotation("2", 30, 30, "LOC", "artifact"),
        Annotation("2", 30, 30, "ROC", "artifact"),
    )


@pytest.mark.parametrize(
    ("off", "on"),
    [
        ("Lights Off", "Lights On"),
        ("LIGHTS-OUT", "LightsOn"),
        ("Licht aus", "Licht an"),
        ("Lumière éteinte", "Lumière allumée"),
    ],
)
def test_lights_are_the_first_off_and_the_on_that_ends_the_night(tmp_path, off, on):
    marks = [(on, 0), (off, 20), (on, 200), (off, 230), (on, 580), (on, 590), ("Flight on", 570)]
    scoring = load(write(tmp_path, *STAGES), embedded=[Annotation(*mark) for mark in marks])
    assert (scoring.lights_off_s, scoring.lights_on_s) == (20, 580)


def test_without_marks_the_lights_are_unknown(tmp_path):
    scoring = load(write(tmp_path, *STAGES))
    assert (scoring.lights_off_s, scoring.lights_on_s) == (None, None)
