"""Random histories of a lab's store, checked against a model and against a fresh store."""

import json
import random
import shutil
from functools import partial

import pytest

import sleeplake
from sleeplake.store import compaction
from support.cohorts import CONTROLS, FAST, SO, STAGES, add_night, build_lean_catalogs, run
from support.driver import publish_after_every_night
from support.studies import RECORDINGS, write_study

TABLES = (
    "recordings", "subjects", "sources", "channels", "epochs", "analyses", "results", "coverage",
    "findings", "spindles", "slow_oscillations", "non_events",
)  # fmt: skip

# Each gives the rows that break a promise.
PROMISES = {
    "a result counts once": """
        SELECT recording_id, analysis, channel FROM results GROUP BY ALL HAVING count(*) > 1
        UNION ALL SELECT recording_id, NULL, NULL FROM recordings GROUP BY ALL HAVING count(*) > 1
    """,
    "one name, one parameter set": """
        FROM results LEFT JOIN analyses USING (analysis)
        WHERE detector IS NULL OR results.center_hz <> (parameters ->> 'center_hz')::DOUBLE
    """,
    "a night's results come from the same inputs": """
        SELECT recording_id FROM results GROUP BY ALL HAVING count(DISTINCT input_fingerprint) > 1
    """,
    "events fit the scoring shown": """
        FROM coverage ANTI JOIN epochs USING (recording_id, epoch, stage)
    """,
    "controls have their events": """
        FROM non_events ANTI JOIN spindles USING (recording_id, channel, event_id)
    """,
    "joins lose nothing": """
        SELECT recording_id FROM results ANTI JOIN recordings USING (recording_id)
        UNION ALL SELECT recording_id FROM recordings ANTI JOIN subjects USING (subject)
        UNION ALL SELECT recording_id FROM recordings ANTI JOIN sources USING (recording_id)
    """,
}


def rows_of(lake):
    return {table: lake.sql(f"FROM {table} ORDER BY ALL").rows() for table in TABLES}


class Lab:
    def __init__(self, folder, seed):
        self.folder, self.random = folder, random.Random(seed)
        self.nights, self.unreadable = [], set()
        self.analyses = {"fast": FAST, "so": SO, "controls": CONTROLS}
        self.center_hz, self.invert, self.names = 13.3, False, iter("abcdefghijklmnopqrstuvwxyz")
        self.published, self.shown, self.tags = {}, set(), set()
        folder.mkdir()
        for _ in range(3):
            self.add()
        self.ingest()

    @property
    def study(self):
        analyses = "".join(self.analyses.values())
        analyses = analyses.replace('_spindles"\n', f'_spindles"\ncenter_hz = {self.center_hz}\n')
        return write_study(self.folder, analyses, f"{RECORDINGS}invert = {json.dumps(self.invert)}")

    def step(self):
        edits = [
            self.add, self.rescore, self.replace, self.rename, self.remove, self.spoil,
            self.change_parameters, self.change_parameters, self.flip, self.drop_or_restore,
        ]  # fmt: skip
        for edit in self.random.sample(edits, self.random.randint(1, 2)):
            edit()
        self.random.choice(
            [
                self.ingest,
                partial(self.ingest, prune=True),
                partial(self.ingest, only=self.random.choice(list(self.analyses))),
                partial(self.ingest, recordings=self.night()),
                partial(self.ingest, recordings=self.night(), prune=True),
            ]
        )()
        self.random.choice([self.compact, self.vacuum, self.tag, list])()

    def night(self):
        return self.random.choice(self.nights)

    def add(self):
        self.nights.append(next(self.names))
        self.replace(self.nights[-1])

    def replace(self, name=None):
        name = name or self.night()
        add_night(self.folder, name, seed=self.random.randrange(10**6), channels=["C3"])
        self.unreadable.discard(name)

    def rescore(self):
        name, stages = self.night(), self.random.choice([STAGES, STAGES[::-1], ["N2"] * 10])
        (self.folder / f"{name}.txt").write_text("\n".join(stages))
        self.unreadable.discard(name)

    def spoil(self):
        self.unreadable.add(name := self.night())
        (self.folder / f"{name}.txt").write_text("N2\nnonsense\n")

    def rename(self):
        old, new = self.night(), next(self.names)
        for suffix in (".edf", ".txt"):
            (self.folder / f"{old}{suffix}").rename(self.folder / f"{new}{suffix}")
        self.nights[self.nights.index(old)] = new
        self.unreadable = {new if name == old else name for name in self.unreadable}

    def remove(self):
        if len(self.nights) > 2:
            self.nights.remove(name := self.night())
            self.unreadable.discard(name)
            (self.folder / f"{name}.edf").unlink()

    def change_parameters(self):
        """There are few values, so it often goes back."""
        self.center_hz = self.random.choice([hz for hz in (12.5, 13.3, 14) if hz != self.center_hz])

    def flip(self):
        self.invert = not self.invert

    def drop_or_restore(self):
        name, text = self.random.choice([("so", SO), ("controls", CONTROLS)])
        if not self.analyses.pop(name, None):
            self.analyses[name] = text

    def ingest(self, **options):
        chosen = {options["recordings"]} if "recordings" in options else set(self.nights)
        if chosen <= self.unreadable:
            with pytest.raises(sleeplake.SleeplakeError, match="Nothing was stored"):
                run(self.study, **options)
            return
        result = run(self.study, **options)
        assert {failure.recording_id for failure in result.failures} == chosen & self.unreadable
        self.look(result.snapshot, pruned=options.get("prune", False))

    def compact(self):
        before = self.published[max(self.published)]
        number = sleeplake.compact(self.study).snapshot
        self.look(number)
        assert self.published[number] == before

    def vacuum(self):
        kept = sleeplake.vacuum(self.study, keep=self.random.randint(1, 3)).kept
        assert self.tags <= set(kept)
        self.published = {number: self.published[number] for number in kept}

    def tag(self):
        number = self.random.choice(list(self.published))
        self.tags.add(sleeplake.tag(self.study, f"paper-{number}", as_of=number))

    def look(self, last, *, pruned=False):
        for number in range(max(self.published, default=0) + 1, last + 1):
            with sleeplake.connect(self.study, number, threads=1) as lake:
                self.published[number] = rows_of(lake)
                for promise, sql in PROMISES.items():
                    assert lake.sql(sql).is_empty(), promise
                self.check_losses(lake, pruned)

    def check_losses(self, lake, pruned):
        """A result leaves only by pruning or with a finding, which goes once it is back."""
        shown = set(lake.sql("SELECT recording_id, analysis FROM results").rows())
        sql = "SELECT recording_id, analysis FROM findings WHERE code = 'result_withdrawn'"
        withdrawn = set(lake.sql(sql).rows())
        for night, analysis in self.shown - shown - withdrawn:
            assert pruned
            assert night not in self.nights or analysis not in self.analyses
        assert not shown & withdrawn
        self.shown = shown | withdrawn


@pytest.mark.parametrize("seed", range(2))
def test_any_history_ends_in_the_rows_of_a_fresh_store(tmp_path, monkeypatch, seed):
    build_lean_catalogs(monkeypatch)
    monkeypatch.setattr(compaction, "_CLASS_STEP", 2)
    if seed % 2 == 0:
        publish_after_every_night(monkeypatch)
    lab = Lab(tmp_path / "lab", seed)
    for _ in range(8):
        lab.step()
    for name in sorted(lab.unreadable):
        lab.replace(name)
    lab.ingest(prune=True)

    fresh = shutil.copytree(lab.folder, tmp_path / "fresh", ignore=shutil.ignore_patterns("lake"))
    run(fresh)
    assert rows_of(sleeplake.connect(lab.study)) == rows_of(sleeplake.connect(fresh))
    for number, rows in lab.published.items():
        assert rows_of(sleeplake.connect(lab.study, number)) == rows
    assert not sleeplake.verify(lab.study).faults
