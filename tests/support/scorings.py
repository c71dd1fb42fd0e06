"""One small night's scoring, written in every format, and a short way to load it."""

import json
from datetime import datetime, timedelta

import edfio
import openpyxl

from sleeplake.core.intervals import Intervals
from sleeplake.ingest.scoring import ScoringOptions, load_scoring

# Midnight passes after the tenth epoch, and with it the end of a month.
START = datetime(2024, 1, 31, 23, 55)
STAGES = ["W", "W", "N1", "N2", "N2", "N3", "N3", "N2", "R", "R"] * 2
DIGITS = [{"W": 0, "N1": 1, "N2": 2, "N3": 3, "R": 5}[stage] for stage in STAGES]
ONSETS_S = [30 * epoch for epoch in range(len(STAGES))]
CLOCK = [START + timedelta(seconds=onset_s) for onset_s in ONSETS_S]
DURATION_S = 30 * len(STAGES)
PATIENT, BORN = "Quixote Zanzibar", "17.03.1961"


def load(path, duration_s=DURATION_S, start=START, recorded=None, embedded=(), **options):
    return load_scoring(
        path,
        ScoringOptions(**options),
        start_time=start,
        duration_s=duration_s,
        recorded=recorded or Intervals(0, duration_s),
        embedded=embedded,
    )


def codes(scoring):
    return [finding.code for finding in scoring.findings]


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def write(folder, *rows, name="night.txt"):
    path = folder / name
    path.write_text(lines(*rows), encoding="utf-8")
    return path


def write_workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def write_annotations(path, events, start=START):
    """An EDF+ file without signals. `events` are (onset, duration, text)."""
    edfio.Edf(
        [],
        patient=edfio.Patient(name=PATIENT.replace(" ", "_")),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(*event) for event in events],
    ).write(path)
    return path


_ROWS = list(zip(STAGES, DIGITS, ONSETS_S, CLOCK, strict=True))
_EPOCH = timedelta(seconds=30)

# File name and text. The formats in WITH_AROUSAL also hold an arousal from 312 to 317 s.
TEXTS = {
    "one_per_line": ("night.txt", lines(*STAGES)),
    "luna_eannot": ("night.eannot", lines(*(stage.replace("W", "wake") for stage in STAGES))),
    "two_columns": ("night.txt", lines(*(f"{digit}\t0" for digit in DIGITS))),
    "json": ("night.json", json.dumps(DIGITS, indent=2)),
    "elan": (
        "night.hyp",
        lines("time_base 30.000000", "sampling_period 0.001", "epoch_nb 20", "epoch_list", *DIGITS),
    ),
    "table": ("night.csv", lines("Epoch,Stage", *(f"{n},{s}" for n, s in enumerate(STAGES, 1)))),
    "bids": (
        "sub-1_events.tsv",
        lines(
            "onset\tduration\ttrial_type",
            *(f"{onset}.0\t30.0\tSleep stage {stage}" for stage, _, onset, _ in _ROWS),
            "312.0\t5.0\tArousal",
        ),
    ),
    "snooz": (
        "night.tsv",
        lines(
            "group\tname\tstart_sec\tduration_sec\tchannels",
            *(f"stage\t{digit}\t{onset}\t30\t[]" for _, digit, onset, _ in _ROWS),
            "expert\tArousal@@C3\t312\t5\t['C3']",
        ),
    ),
    "luna_annot": (
        "night.annot",
        lines(
            "# Arousal | scored by eye",
            "class\tinstance\tchannel\tstart\tstop\tmeta",
            "Arousal\t.\tC3\t312.000\t317.000\t.",
            *(f"{stage}\t.\t.\t{onset}.000\t{onset + 30}.000\t." for stage, _, onset, _ in _ROWS),
        ),
    ),
    "remlogic": (
        "night.txt",
        lines(
            "RemLogic Event Export",
            f"Patient:\t{PATIENT}",
            f"Date of birth:\t{BORN}",
            "",
            "Events Included:",
            "SLEEP-REM",
            "SLEEP-S0",
            "",
            "Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation",
            *(
                f"{stage}\tLeft\t{at:%H.%M.%S}\tSLEEP-{'REM' if code == 5 else f'S{code}'}\t30\tC3"
                for stage, code, _, at in _ROWS
            ),
            "W\tLeft\t0.00.12\tArousal\t5\tC3",
        ),
    ),
    "domino": (
        "night.txt",
        lines(
            "Signal ID: SchlafProfil\\profil",
            "Start Time: 1/31/2024 11:55:00 PM",
            f"Patient: {PATIENT}",
            "Events list: N4,N3,N2,N1,REM,Wake,Movement",
            "Rate: 30 s",
            "",
            *(f"{at:%d.%m.%Y %H:%M:%S},000; {s.replace('W', 'Wach')}" for s, _, _, at in _ROWS),
        ),
    ),
    "noxturnal": (
        "night.csv",
        lines(
            "Heure de début,Heure de fin,Événement,Durée,",
            "[],[],[],[s],",
            *(
                f"{at:%d/%m/%Y %X},{at + _EPOCH:%d/%m/%Y %X},{stage.replace('W', 'Éveil')},30,"
                for stage, _, _, at in _ROWS
            ),
            "01/02/2024 00:00:12,01/02/2024 00:00:17,Arousal,5,",
        ),
    ),
    "nsrr_xml": (
        "night.xml",
        lines(
            '<?xml version="1.0" encoding="UTF-8"?>',
            "<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>",
            "<ScoredEvent><EventType/><EventConcept>Recording Start Time</EventConcept>",
            "<Start>0</Start><ClockTime>00.00.00 23.55.00</ClockTime></ScoredEvent>",
            "<ScoredEvent><EventType>Arousals|Arousals</EventType><Start>312</Start>",
            "<EventConcept>Arousal|Arousal ()</EventConcept><Duration>5</Duration></ScoredEvent>",
            *(
                f"<ScoredEvent><EventType>Stages|Stages</EventType><Start>{onset}</Start>"
                f"<EventConcept>{stage}|{digit}</EventConcept><Duration>30</Duration></ScoredEvent>"
                for stage, digit, onset, _ in _ROWS
            ),
            "</ScoredEvents></PSGAnnotation>",
        ),
    ),
    "profusion_xml": (
        "night.xml",
        lines(
            '<?xml version="1.0" encoding="utf-8"?>',
            "<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEvents><ScoredEvent>",
            "<Name>Arousal</Name><Start>312</Start><Duration>5</Duration><Input>C3</Input>",
            "</ScoredEvent></ScoredEvents><SleepStages>",
            *(f"<SleepStage>{digit}</SleepStage>" for digit in DIGITS),
            "</SleepStages></CMPStudyConfig>",
        ),
    ),
}
WITH_AROUSAL = {"bids", "snooz", "luna_annot", "remlogic", "noxturnal", "nsrr_xml", "profusion_xml"}
