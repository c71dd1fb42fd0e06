"""Text for cron, systemd or SLURM that runs `ingest` again and again. Nothing is installed."""

import re
import shlex
import sys
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from sleeplake.core.errors import ParameterError, suggest

_MINUTE, _HOUR, _DAY, _WEEK = 60, 3600, 86_400, 604_800
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), _MINUTE),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), _HOUR),
    **dict.fromkeys(("d", "day", "days"), _DAY),
    **dict.fromkeys(("w", "week", "weeks"), _WEEK),
}
_NAMED_INTERVALS = {"hourly": "1h", "daily": "1d", "weekly": "1w"}
_TERM = re.compile(r"([0-9]+(?:\.[0-9]+)?|\.[0-9]+) *([a-z]+) *")
_LONGEST_S = 366 * _DAY
_USUAL_TIME = (2, 0)
_CRON_MOST_BYTES = 998
_SLURM_USUAL_JOBS = 4


def parse_interval(text: str) -> float:
    """The seconds in "90s", "15m", "1h30m", "2d" or "1w"."""
    plain = text.strip().lower()
    plain = _NAMED_INTERVALS.get(plain, plain)
    terms = _TERM.findall(plain)
    if not terms or _TERM.sub("", plain) or any(unit not in _UNITS_S for _, unit in terms):
        raise ParameterError(
            f'"{text}" is not an interval. Give a number and its unit, such as 30s, 15m, 1h or 1d.'
        )
    seconds = sum(float(number) * _UNITS_S[unit] for number, unit in terms)
    if not 0 < seconds <= _LONGEST_S:
        raise ParameterError(f'The interval "{text}" must be above zero and at most 366d.')
    return seconds


@dataclass(frozen=True)
class _Task:
    python: str
    study: Path
    log: str
    jobs: int | None
    every_s: int | None
    at: tuple[int, int] | None
    """Hour and minute, for a daily run."""

    @property
    def name(self) -> str:
        """Safe as the name of a unit, a job or a file."""
        words = [self.study.parent.name, self.study.stem if self.study.stem != "study" else ""]
        return "-".join(["sleeplake", *re.findall(r"[A-Za-z0-9]+", " ".join(words))])[:64]

    def command(self, usual_jobs: int | None = None) -> list[str]:
        words = [self.python, "-m", "sleeplake", "ingest", str(self.study)]
        return [*words, "--jobs", str(jobs)] if (jobs := self.jobs or usual_jobs) else words

    def shell_line(self, usual_jobs: int | None = None) -> str:
        return f"{shlex.join(self.command(usual_jobs))} >> {shlex.quote(self.log)} 2>&1"


def schedule_text(
    study_path: str | PathLike[str],
    kind: str = "cron",
    *,
    every: str | None = None,
    at: str | None = None,
    jobs: int | None = None,
    log: str | PathLike[str] | None = None,
) -> str:
    """A crontab line, a systemd service and timer, or a SLURM script.

    It runs `every` interval or daily `at` a time. With neither, cron and systemd run daily at
    02:00, and the SLURM script runs once. The log is by default beside the study file.
    """
    if kind.lower() not in _WRITERS:
        raise ParameterError(f'"{kind}" is not a scheduler. {suggest(kind, _WRITERS)}')
    if jobs is not None and jobs < 1:
        raise ParameterError(f"--jobs must be at least 1, not {jobs}.")
    study = _study_file(Path(study_path))
    log_file = study.with_suffix(".log") if log is None else _log_file(Path(log))
    for path in (sys.executable, study, log_file):
        if re.search(r"[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]", str(path)):
            raise ParameterError(
                f"The path {str(path)!a} holds a line break or another character that a schedule "
                "cannot. Rename it."
            )
    task = _Task(sys.executable, study, str(log_file), jobs, *_timing(every, at))
    return _WRITERS[kind.lower()](task)


def _study_file(path: Path) -> Path:
    from sleeplake.ingest.study import study_folders

    study_folders(path)
    return (path / "study.toml" if path.is_dir() else path).absolute()


def _log_file(path: Path) -> Path:
    path = path.expanduser().absolute()
    if path.is_dir() or not path.parent.is_dir():
        raise ParameterError(f"The log cannot be {path}. Name a file in a folder that exists.")
    return path


def _timing(every: str | None, at: str | None) -> tuple[int | None, tuple[int, int] | None]:
    every_s = None if every is None else max(1, round(parse_interval(every)))
    if at is None:
        return every_s, None
    if every_s not in (None, _DAY):
        raise ParameterError("--at means once a day. Give either --at or --every.")
    if not (time := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", at.strip())):
        raise ParameterError(f'"{at}" is not a time of day. Use 24 hours, as in 02:30 or 18:00.')
    return None, (int(time[1]), int(time[2]))


def _cron(task: _Task) -> str:
    # cron ends a command at a bare %, even inside quotes. Crons disagree about a backslash before
    # another or before %, so a pair of quotes, which the shell drops, follows each backslash.
    command = task.shell_line().replace("\\", "\\''").replace("%", "\\%")
    if len(command.encode()) > _CRON_MOST_BYTES:
        raise ParameterError("These paths are too long for a cron line. Use --kind systemd.")
    return f"{_cron_times(task)} {command}\n"


def _cron_times(task: _Task) -> str:
    hour, minute = task.at or _USUAL_TIME
    every_s = task.every_s or _DAY
    if every_s in (_DAY, _WEEK):
        return f"{minute} {hour} * * {'*' if every_s == _DAY else 0}"
    for unit_s, whole_s, fields in ((_MINUTE, _HOUR, "{} * * * *"), (_HOUR, _DAY, "0 {} * * *")):
        if every_s < whole_s and every_s % unit_s == whole_s % every_s == 0:
            return fields.format("*" if every_s == unit_s else f"*/{every_s // unit_s}")
    raise ParameterError(
        "cron can only repeat at minutes that divide an hour, hours that divide a day, 1d or 1w. "
        "Choose such an interval, or use --kind systemd or `sleeplake ingest --every`."
    )


def _systemd(task: _Task) -> str:
    if task.log.endswith((" ", "\\")):
        raise ParameterError("systemd cannot log to a name that ends in a space or a backslash.")
    command = task.command()
    # systemd refuses these characters in a program's path, but not in its arguments.
    if re.search(r"""["'\\$]""", task.python):
        command = ["/bin/sh", "-c", 'exec "$@"', "sh", *command]
    if task.every_s in (None, _DAY):
        hour, minute = task.at or _USUAL_TIME
        timing = f"OnCalendar=*-*-* {hour:02}:{minute:02}:00\nPersistent=true"
    else:
        timing = f"OnActiveSec=1s\nOnUnitInactiveSec={task.every_s}s"
    return f"""\
# ~/.config/systemd/user/{task.name}.service
[Unit]
Description=Ingest a sleeplake study

[Service]
Type=oneshot
ExecStart={" ".join(map(_systemd_word, command))}
StandardOutput=append:{task.log.replace("%", "%%")}
StandardError=inherit

# ~/.config/systemd/user/{task.name}.timer
# Start it with: systemctl --user enable --now {task.name}.timer
[Unit]
Description=Ingest a sleeplake study regularly

[Timer]
{timing}

[Install]
WantedBy=timers.target
"""


def _systemd_word(word: str) -> str:
    if re.fullmatch(r"[\w./-]+", word, re.ASCII):
        return word
    escaped = re.sub(r"[%$]", r"\g<0>\g<0>", re.sub(r'["\\]', r"\\\g<0>", word))
    return f'"{escaped}"'


def _slurm(task: _Task) -> str:
    # sbatch has no quoting that suits every path, so paths appear only in lines for the shell.
    options = [
        f"--job-name={task.name}",
        f"--cpus-per-task={task.jobs or _SLURM_USUAL_JOBS}",
        "--mem-per-cpu=4G",
        "--time=12:00:00",
        f"--output={task.name}.out",
        "--open-mode=append",
        "--dependency=singleton",
    ]
    begin = task.every_s and f"now+{task.every_s}"
    if task.at:
        begin = "{:02}:{:02}".format(*task.at)
        options.append(f"--begin={begin}")
    lines = ["#!/bin/sh", *(f"#SBATCH {option}" for option in options), ""]
    if begin:
        lines += [
            "# The next run is queued first, so that a failure does not end the series.",
            f"# End it with: scancel --name={task.name}",
            f'sbatch --begin={begin} "$0"',
        ]
    return "\n".join([*lines, f"exec {task.shell_line(_SLURM_USUAL_JOBS)}", ""])


_WRITERS = {"cron": _cron, "systemd": _systemd, "slurm": _slurm}
