"""The `[analyses]` of a study: parameters, sweeps, and what each analysis refers to."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any

from sleeplake.core.channel_names import MEAN_CHANNEL
from sleeplake.core.errors import suggest
from sleeplake.detectors.registry import detector_names, find_detector
from sleeplake.ingest.analysis import Analysis, is_among
from sleeplake.ingest.channels import ChannelPlan
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.paths import Pattern, fold
from sleeplake.ingest.study.validation import as_table, fold_keys, shown, validated

MAX_COMBINATIONS = 256

_Key = tuple[str, ...]


@dataclass(frozen=True)
class _PlacedAnalysis:
    """An analysis, and where the study file defines it."""

    analysis: Analysis
    place: Place

    def place_of(self, name: str) -> Place:
        """The place of the parameter that holds this name."""
        for key, value in self.analysis.parameters.model_dump(mode="json").items():
            if shown(name) in map(shown, value if isinstance(value, list) else [value]):
                return self.place.at(key)
        return self.place


def read_analyses(
    tables: object, channels: ChannelPlan, columns: Collection[str], place: Place
) -> dict[str, Analysis]:
    """Checked analyses in dependency order. `columns` are those of manifests and subjects."""
    found: dict[str, _PlacedAnalysis] = {}
    for name, table in _named_tables(tables, place).items():
        for item in _members(name, table, place.at(name)):
            member = item.analysis.name
            if rival := found.get(member.casefold()):
                raise item.place.error(
                    f'the name "{member}" is already taken, letter case aside ({rival.place}). '
                    "Rename one of the two analyses."
                )
            found[member.casefold()] = item
    placed = {item.analysis.name: item for item in found.values()}
    resolved = {name: _with_references(item, placed, columns) for name, item in placed.items()}
    done: dict[str, Analysis] = {}
    for name in _in_order(resolved, placed):
        _check_roles(placed[name], channels)
        _check_own_tables(placed[name], done.values())
        done[name] = _with_channels(resolved[name], done, channels.names, placed[name].place)
    return done


def _named_tables(tables: object, place: Place) -> dict[str, dict[str, Any]]:
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise place.error(
            "each analysis needs a table with a name of its own, such as [analyses.fast], "
            "and its keys below that."
        )
    for name in tables:
        if not name or name != name.strip() or not name.isprintable():
            raise place.error(
                f"{shown(name)} cannot name an analysis. Use visible text with no space around it."
            )
    return tables


def _members(name: str, written: dict[str, Any], place: Place) -> Iterator[_PlacedAnalysis]:
    table = fold_keys(written, ("detector", "sweep"), place)
    detector = _detector_name(table.pop("detector", None), place)
    if "sweep" not in table:
        yield _PlacedAnalysis(_analysis(name, detector, table, place, sweep=None), place)
        return
    sweep = table.pop("sweep")
    for member, parameters in expand_sweep(name, table, sweep, place.at("sweep")).items():
        yield _PlacedAnalysis(_analysis(member, detector, parameters, place, sweep=name), place)


def _detector_name(written: object, place: Place) -> str:
    if not isinstance(written, str):
        raise place.at("detector").error(
            f'the analysis needs a line detector = "name". {suggest("", detector_names())}'
        )
    return written.lower() if written.lower() in detector_names() else written


def _analysis(
    name: str, detector_name: str, table: dict[str, Any], place: Place, sweep: str | None
) -> Analysis:
    with place.at("detector").blamed():
        detector = find_detector(detector_name)
    parameters = validated(detector.parameters, table, place, also=("detector", "sweep"))
    with place.blamed():
        analysis = replace(Analysis.of(name, detector_name, parameters), sweep=sweep)
        if analysis.needs.event_file is not None:
            Pattern(analysis.needs.event_file, "")
    return analysis


def expand_sweep(
    name: str, table: Mapping[str, Any], sweep: object, place: Place
) -> dict[str, dict[str, Any]]:
    """The parameters of each combination by its name, such as `fast_center_hz_12.5`."""
    # Sorted, so that names do not depend on the order in which the keys were written.
    axes = dict(sorted(_axes(as_table(sweep, place), (), place), key=lambda axis: axis[0]))
    if not axes:
        raise place.error("sweep is empty. List values to try: sweep = { center_hz = [12, 13] }.")
    if (count := math.prod(map(len, axes.values()))) > MAX_COMBINATIONS:
        raise place.error(
            f"the sweep has {count:,} combinations, and the limit is {MAX_COMBINATIONS}. "
            "Try fewer values, or split it into several analyses."
        )
    members: dict[str, dict[str, Any]] = {}
    for values in product(*axes.values()):
        member, parameters = name, dict(table)
        for key, value in zip(axes, values, strict=True):
            member += f"_{'_'.join(key)}_{_name_part(value)}"
            parameters = _with_value(parameters, key, value)
        if member in members:
            raise place.error(f'two combinations are both "{member}". List each value once.')
        members[member] = parameters
    return members


def _axes(sweep: Mapping[str, Any], within: _Key, place: Place) -> Iterator[tuple[_Key, list[Any]]]:
    if len({key.lower() for key in sweep}) < len(sweep):
        raise place.error("sweep has a key twice, in two letter cases. Keep one.")
    for written, values in sweep.items():
        key, here = (*within, written.lower()), place.at(written)
        if key in (("detector",), ("sweep",)):
            raise here.error(f"{key[0]} cannot be swept. Write a separate analysis for each.")
        if isinstance(values, dict) and values:
            yield from _axes(values, key, here)
        elif isinstance(values, list) and values:
            yield key, values
        else:
            raise here.error(
                f"sweep.{'.'.join(key)} must be a list of the values to try, not {shown(values)}."
            )


def _with_value(table: Mapping[str, Any], key: _Key, value: Any) -> dict[str, Any]:
    head = key[0]
    others = {name: item for name, item in table.items() if name.lower() != head}
    if len(key) > 1:
        inner = next((item for name, item in table.items() if name.lower() == head), None)
        value = _with_value(inner if isinstance(inner, dict) else {}, key[1:], value)
    return {**others, head: value}


def _name_part(value: object) -> str:
    """A value as part of a name that needs no quoting in a shell or in a list of names."""
    match value:
        case bool():
            return str(value).lower()
        case float():
            return repr(value).removesuffix(".0")
        case list():
            return "-".join(map(_name_part, value)) or "none"
        case dict():
            return (
                "_".join(f"{_name_part(k)}_{_name_part(value[k])}" for k in sorted(value)) or "none"
            )
    return re.sub(r"[^\w.+-]+", "-", str(value))


def _with_references(
    item: _PlacedAnalysis, placed: Mapping[str, _PlacedAnalysis], columns: Collection[str]
) -> Analysis:
    """With `upstream` and `columns` filled in, once each is known to exist."""
    needs = item.analysis.needs
    upstream, wanted = dict(needs.analyses), list(needs.columns)
    for name, tables in needs.analyses_or_columns.items():
        if name in placed or _swept_as(name, placed):
            upstream[name] = tables
        elif fold(name) in columns:
            wanted.append(name)
        else:
            fitting = [
                other for other, p in placed.items() if is_among(p.analysis.tables[0], tables)
            ]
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


def _swept_as(name: str, placed: Mapping[str, _PlacedAnalysis]) -> list[str]:
    return [member for member, item in placed.items() if item.analysis.sweep == name]


def _check_upstream(
    item: _PlacedAnalysis, name: str, tables: tuple[str, ...], placed: Mapping[str, _PlacedAnalysis]
) -> None:
    if name in placed and is_among(placed[name].analysis.tables[0], tables):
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
        if is_among(candidate.analysis.tables[0], tables) and candidate is not item
    ]
    advice = _advice(name, fitting, f"Add an analysis that writes {kinds}.")
    if name not in placed:
        raise place.error(f'there is no analysis "{name}". {advice}')
    raise place.error(f'"{name}" writes {placed[name].analysis.table}, not {kinds}. {advice}')


def _in_order(analyses: Mapping[str, Analysis], placed: Mapping[str, _PlacedAnalysis]) -> list[str]:
    """As written, as far as the dependencies allow."""
    sorter = TopologicalSorter(dict.fromkeys(analyses, ()))
    for name, analysis in analyses.items():
        sorter.add(name, *analysis.upstream)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        place = placed[circle[0]].place_of(circle[1])
        raise place.error(
            f"an analysis cannot build on itself ({' needs '.join(circle)}). "
            "Remove one of these references."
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
        elif source.name in analysis.needs.analyses_or_columns:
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
    if peaks.needs.all_channels or getattr(analysis.parameters, "center_channel", None):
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


def _check_roles(item: _PlacedAnalysis, channels: ChannelPlan) -> None:
    """Where each file's labels decide the channels, a role's is looked for in each."""
    for channel in item.analysis.parameters.channels or ():
        if fold(channel) in map(fold, channels.auxiliary):
            raise item.place.at("channels").error(
                f'"{channel}" is under [auxiliary], so it is never analysed. Move it to '
                "[channels], or leave it out here."
            )
    known = [*channels.auxiliary, *(channels.names or ())]
    for role, channel in item.analysis.roles.items():
        if channels.names is not None and channel not in known:
            raise item.place.at(role).error(
                f'{role} is "{channel}", which is under neither [auxiliary] nor [channels]. Add it '
                f"there, or name another. {suggest(channel, known)}"
            )


def _check_own_tables(item: _PlacedAnalysis, others: Iterable[Analysis]) -> None:
    for other, table in product(others, item.analysis.own_tables):
        if any(t.name == table.name and t.layout != table.layout for t in other.own_tables):
            raise item.place.error(
                f'its table "{table.name}" has other columns than that of "{other.name}". One of '
                "the two detectors must rename its table."
            )
