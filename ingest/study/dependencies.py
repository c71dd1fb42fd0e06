"""Check what analyses refer to: each other, channels and columns."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

from sleeplake.core.errors import suggest
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.folders import fold
from sleeplake.ingest.study.model import Analysis
from sleeplake.ingest.study.validation import shown


@dataclass(frozen=True)
class Placed:
    analysis: Analysis
    place: Place

    def place_of(self, name: str) -> Place:
        """The place of the parameter that holds this name."""
        for key, value in self.analysis.parameters.model_dump(mode="json").items():
            if shown(name) in map(shown, value if isinstance(value, list) else [value]):
                return self.place.at(key)
        return self.place


def linked(
    items: Iterable[Placed], channels: tuple[str, ...] | None, columns: Collection[str]
) -> dict[str, Analysis]:
    """The analyses with `upstream` and `columns` filled in, each after those it builds on."""
    placed = {item.analysis.name: item for item in items}
    resolved = {name: _with_references(item, placed, columns) for name, item in placed.items()}
    done: dict[str, Analysis] = {}
    for name in _in_order(resolved, placed):
        done[name] = _with_channels(resolved[name], done, channels, placed[name].place)
    return done


def _with_references(
    item: Placed, placed: Mapping[str, Placed], columns: Collection[str]
) -> Analysis:
    parameters = item.analysis.parameters
    upstream = dict(parameters.upstream())
    wanted = list(parameters.manifest_columns())
    for name, tables in parameters.references().items():
        if name in placed or _swept_as(name, placed):
            upstream[name] = tables
        elif fold(name) in columns:
            wanted.append(name)
        else:
            fitting = [other for other, p in placed.items() if p.analysis.table in tables]
            raise item.place_of(name).error(
                f'"{name}" is neither an analysis nor a column of a manifest or the subject '
                f"table. {_advice(name, [*fitting, *columns], 'Add one, or give a number.')}"
            )
    for name, tables in upstream.items():
        _check_upstream(item, name, tables, placed)
    for name in wanted:
        if fold(name) not in columns:
            raise item.place_of(name).error(
                f'no manifest or subject table has a column "{name}". '
                f"{_advice(name, columns, 'Add it to one.')}"
            )
    return replace(item.analysis, upstream=tuple(upstream), columns=tuple(dict.fromkeys(wanted)))


def _advice(name: str, known: Collection[str], otherwise: str) -> str:
    return suggest(name, known) if known else otherwise


def _swept_as(name: str, placed: Mapping[str, Placed]) -> list[str]:
    return [member for member, item in placed.items() if item.analysis.sweep == name]


def _check_upstream(
    item: Placed, name: str, tables: tuple[str, ...], placed: Mapping[str, Placed]
) -> None:
    if name in placed and placed[name].analysis.table in tables:
        return
    place, kinds = item.place_of(name), " or ".join(tables)
    if members := _swept_as(name, placed):
        raise place.error(
            f'"{name}" is a sweep, which stands for several analyses. Name one of them, or give '
            f"this analysis a sweep over them. {suggest('', members)}"
        )
    fitting = [
        other
        for other, candidate in placed.items()
        if candidate.analysis.table in tables and candidate is not item
    ]
    advice = _advice(name, fitting, f"Add an analysis that writes {kinds}.")
    if name not in placed:
        raise place.error(f'there is no analysis "{name}". {advice}')
    raise place.error(f'"{name}" writes {placed[name].analysis.table}, not {kinds}. {advice}')


def _in_order(analyses: Mapping[str, Analysis], placed: Mapping[str, Placed]) -> list[str]:
    """As written, as far as the dependencies allow."""
    sorter = TopologicalSorter(dict.fromkeys(analyses, ()))
    for name, analysis in analyses.items():
        sorter.add(name, *analysis.upstream)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise (
            placed[circle[0]]
            .place_of(circle[1])
            .error(
                f"an analysis cannot build on itself ({' needs '.join(circle)}). "
                "Remove one of these references."
            )
        ) from None


def _with_channels(
    analysis: Analysis, done: Mapping[str, Analysis], known: tuple[str, ...] | None, place: Place
) -> Analysis:
    """With the channels spelt as in `[channels]`, and checked against the upstream analyses."""
    parameters, place = analysis.parameters, place.at("channels")
    sources = [done[name] for name in parameters.upstream()]
    chosen = parameters.channels
    if chosen == ():
        raise place.error("channels is empty. List some, or leave the key out to analyse all.")
    # A joint analysis may write channels of its own making, which only the run can tell.
    if chosen and known is not None and not any(source.parameters.joint for source in sources):
        chosen = tuple(dict.fromkeys(_study_channel(name, known, place) for name in chosen))
    for source in sources:
        offered = source.parameters.channels
        if offered is None or source.parameters.joint:
            continue
        if chosen is None and source.name not in parameters.exclude:
            chosen = offered
        _check_covered(chosen or known, source.name, offered, place)
    return replace(analysis, parameters=parameters.model_copy(update={"channels": chosen}))


def _study_channel(name: str, known: tuple[str, ...], place: Place) -> str:
    alike = [name] if name in known else [other for other in known if fold(other) == fold(name)]
    if len(alike) != 1:
        raise place.error(f'there is no channel "{name}" under [channels]. {suggest(name, known)}')
    return alike[0]


def _check_covered(
    needed: tuple[str, ...] | None, source: str, offered: tuple[str, ...], place: Place
) -> None:
    covered = set(map(fold, offered))
    lacking = [name for name in needed or ["the other channels"] if fold(name) not in covered]
    if lacking:
        raise place.error(
            f'this analysis builds on "{source}", which does not analyse {", ".join(lacking)}. '
            f'Set channels = {shown(offered)} here, or widen the channels of "{source}".'
        )
