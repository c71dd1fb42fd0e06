"""Check what analyses refer to: each other, channels and columns."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

from sleeplake.core.channel_names import MEAN_CHANNEL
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
    parameters, here = analysis.parameters, place.at("channels")
    sources = [done[name] for name in analysis.upstream]
    chosen = parameters.channels
    if chosen == ():
        raise here.error("channels is empty. List some, or leave the key out to analyse all.")
    if chosen and known is not None:
        known_here = (*known, MEAN_CHANNEL) if any(map(_is_averaged, sources)) else known
        chosen = tuple(dict.fromkeys(_study_channel(name, known_here, here) for name in chosen))
    for source in sources:
        offered = (MEAN_CHANNEL,) if _is_averaged(source) else source.parameters.channels
        if source.name in parameters.exclude:
            _check_excludable(source, place.at("exclude"))
            _check_covered(chosen or known, source.name, offered, here)
        elif source.name in parameters.references():
            _check_center(analysis, chosen or known, source, place)
        elif chosen:  # Left to itself, it follows its source's channels.
            _check_covered(chosen, source.name, offered, here)
    return replace(analysis, parameters=parameters.model_copy(update={"channels": chosen}))


def _is_averaged(analysis: Analysis) -> bool:
    return getattr(analysis.parameters, "average_channels", False)


def _check_excludable(source: Analysis, place: Place) -> None:
    if _is_averaged(source):
        raise place.error(
            f'"{source.name}" averages its channels, so its events lie on none of them and nothing '
            "would be left out. Exclude an analysis without average_channels."
        )


def _check_center(
    analysis: Analysis, needed: tuple[str, ...] | None, peaks: Analysis, place: Place
) -> None:
    """Peaks serve their own channel, unless they are pooled or one channel is named for all."""
    if peaks.parameters.joint or getattr(analysis.parameters, "center_channel", None):
        return
    if _is_averaged(analysis):
        raise place.at("average_channels").error(
            f'"{peaks.name}" has a peak for each channel, but none for their average. '
            "Set pool_channels = true there, or center_channel here."
        )
    _check_covered(needed, peaks.name, peaks.parameters.channels, place.at("channels"))


def _study_channel(name: str, known: tuple[str, ...], place: Place) -> str:
    alike = [name] if name in known else [other for other in known if fold(other) == fold(name)]
    if len(alike) != 1:
        raise place.error(f'there is no channel "{name}" under [channels]. {suggest(name, known)}')
    return alike[0]


def _check_covered(
    needed: tuple[str, ...] | None, source: str, offered: tuple[str, ...] | None, place: Place
) -> None:
    if offered is None:
        return
    covered = set(map(fold, offered))
    lacking = [name for name in needed or ["the other channels"] if fold(name) not in covered]
    if lacking:
        raise place.error(
            f'this analysis builds on "{source}", which does not analyse {", ".join(lacking)}. '
            f'Set channels = {shown(offered)} here, or widen the channels of "{source}".'
        )
