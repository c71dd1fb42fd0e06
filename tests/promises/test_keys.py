import shutil
import subprocess
import sys
from pathlib import Path

import sleeplake
from sleeplake.sql import library
from sleeplake.sql.query import parse_query
from support.cohorts import run, small_cohort

# A new process, so that no key can be remembered from before the rewording.
RUN_REWORDED = """
import pathlib, sys
from sleeplake.sql import library
library._FOLDER = pathlib.Path(sys.argv[1])
import sleeplake
run = sleeplake.run_study(sys.argv[2], jobs=1)
assert not run.failures and not run.computed, run
print(sleeplake.connect(sys.argv[2]).provenance("sleep_cycles").sql_fingerprint)
"""


def test_rewording_every_report_changes_its_fingerprint_but_no_result_key(tmp_path):
    small_cohort(tmp_path, "a", '[analyses.martin]\ndetector = "martin_spindles"\n')
    study = tmp_path / "study.toml"
    study.write_text(f'queries = "own"\n{study.read_text()}')
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "mine.sql").write_text("FROM sleep_cycles()")
    assert run(study).computed
    before = sleeplake.connect(study).provenance("sleep_cycles").sql_fingerprint

    reworded = shutil.copytree(Path(library.__file__).parent, tmp_path / "sql")
    for path in [*reworded.glob("*/*.v*.sql"), tmp_path / "own" / "mine.sql"]:
        text = path.read_text("utf-8")
        body = parse_query(path.name, text).body
        path.write_text(text.replace(body, f"SELECT * FROM ({body}\n)"), "utf-8")
    command = [sys.executable, "-c", RUN_REWORDED, reworded, study]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip() not in ("", before)
