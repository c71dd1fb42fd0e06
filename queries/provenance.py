"""What a report's numbers came from, for a methods section."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

from sleeplake.queries.session import Session
from sleeplake.sql.arguments import checked_arguments
from sleeplake.sql.fingerprint import deep_fingerprint
from sleeplake.store.snapshots import read_tags


@dataclass(frozen=True)
class Provenance:
    """`str()` gives it as a paragraph."""

    snapshot: int
    created_at: str
    """When the snapshot was published, in UTC."""
    tags: list[str]
    report: str | None
    """With its version, as in `spindle_summary@v1`."""
    sql_fingerprint: str | None
    """Of the report's SQL and of all that it calls."""
    arguments: dict[str, Any]
    """The report's arguments, defaults included."""
    analyses: dict[str, dict[str, Any]]
    """Each analysis's detector, its version, and every parameter."""
    ingested_with: dict[str, str]
    queried_with: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        tagged = f", tagged {', '.join(self.tags)}" if self.tags else ""
        lines = [
            f"Snapshot {self.snapshot} ({self.created_at} UTC{tagged}), ingested with "
            f"{_listed(self.ingested_with, ' ')} and queried with "
            f"{_listed(self.queried_with, ' ')}."
        ]
        if self.report:
            lines.append(
                f"Report {self.report} (SQL {self.sql_fingerprint}): {_listed(self.arguments)}."
            )
        lines += [
            f"Analysis {name}: {known['detector']} version {known['detector_version']}, "
            f"{_listed(known['parameters'])}."
            for name, known in self.analyses.items()
        ]
        return "\n".join(lines)


def provenance(session: Session, report: str | None, arguments: Mapping[str, Any]) -> Provenance:
    snapshot, library = session.snapshot, session.database.library
    query = None if report is None else library.find(report)
    values: dict[str, Any] = {}
    if query:
        given = checked_arguments(query, arguments)
        for name, parameter in query.parameters.items():
            if name not in given:
                with session.relation(f"SELECT ({parameter.default})::{parameter.type}") as default:
                    given[name] = default.fetchall()[0][0]
            values[name] = given[name]
    tags = read_tags(session.store)
    return Provenance(
        snapshot.number,
        snapshot.created_at,
        sorted(tag for tag, number in tags.items() if number == snapshot.number),
        f"{query.name}@v{query.version}" if query else None,
        deep_fingerprint(query, library) if query else None,
        values,
        {
            name: {
                "detector": d.detector,
                "detector_version": d.detector_version,
                "parameters": d.parameters,
            }
            for name, d in snapshot.analyses.items()
        },
        dict(snapshot.versions),
        {name: version(name) for name in ("sleeplake", "duckdb")},
    )


def _listed(values: Mapping[str, Any], between: str = " = ") -> str:
    return ", ".join(
        f"{name}{between}{value}" for name, value in values.items() if value is not None
    )
