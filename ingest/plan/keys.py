"""What decides each result, as hashes: equal keys mean equal rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pydantic import BaseModel

from sleeplake.ingest.channels import Resolution, resolve_channels
from sleeplake.ingest.channels.faults import CHECKS_VERSION
from sleeplake.ingest.plan.fingerprints import (
    SCORING_READING_VERSION,
    SIGNAL_READING_VERSION,
    Fingerprint,
    States,
)
from sleeplake.ingest.signals import ChannelHeader
from sleeplake.ingest.study import Analysis, RecordingSpec, Study
from sleeplake.store.bundles import CHANNELS, NIGHT, UPSTREAM, ResultKey
from sleeplake.store.files import digest
from sleeplake.store.snapshots import Definition

# Change this to any other text whenever `sleep_cycles` is corrected to give other rows, so that
# what was detected by cycle is detected again.
CYCLES_VERSION = "d36e60ed"
_CHECKS = {"checks": str(CHECKS_VERSION)}


def definitions(study: Study) -> dict[str, Definition]:
    known: dict[str, Definition] = {}
    for name, analysis in study.analyses.items():
        parameters = analysis.parameters.model_dump(mode="json")
        upstream = [known[other].signature for other in analysis.upstream]
        signature = digest([_method(analysis), _parameters(analysis), upstream])
        known[name] = Definition(
            analysis.detector,
            analysis.version,
            analysis.table,
            parameters,
            analysis.sweep,
            signature,
            analysis.package,
            analysis.own_tables,
        )
    return known


def _chosen(settings: BaseModel) -> dict[str, object]:
    """Without defaults, which never change, so that a release can add a setting at no cost."""
    return settings.model_dump(mode="json", exclude_defaults=True)


def _parameters(analysis: Analysis) -> dict[str, object]:
    """Another package makes no promise about its defaults."""
    params = analysis.parameters
    return params.model_dump(mode="json") if analysis.package else _chosen(params)


def _method(analysis: Analysis) -> str:
    parts = [analysis.detector, str(analysis.version)]
    if analysis.needs.cycles is not None:
        parts.append(CYCLES_VERSION)
    if analysis.package:
        parts += [analysis.package, digest([table.layout for table in analysis.own_tables])[:16]]
    return " ".join(parts)


def channels_of(analysis: Analysis, resolution: Resolution) -> list[str]:
    """The channels that an analysis asks for, whether or not this night has them."""
    known, asked = resolution.names, analysis.parameters.channels
    if asked is None:
        return known
    return list(dict.fromkeys(c if c in known else resolution.study_name(c) or c for c in asked))


@dataclass(frozen=True)
class Layout:
    """How the study's channels are read from files with certain headers. Many nights share one."""

    resolution: Resolution
    analyses: Mapping[str, Analysis]

    @cached_property
    def reading(self) -> dict[str, object]:
        derivations = self.resolution.with_auxiliary.derivations
        return {name: found.to_json() for name, found in derivations.items()}

    @cached_property
    def digests(self) -> dict[str, str]:
        analysed, every = _readings(self.resolution), _readings(self.resolution.with_auxiliary)
        digests = {CHANNELS: digest(analysed)[:16]}
        for name, analysis in self.analyses.items():
            own = [(each, analysed.get(each)) for each in channels_of(analysis, self.resolution)]
            own += [(role, every.get(channel)) for role, channel in analysis.roles.items()]
            others = digests[CHANNELS] if analysis.needs.channel_labels else None
            digests[name] = digest([own, others])[:16]
        return digests

    @cached_property
    def described(self) -> str:
        """With the findings, which are stored too: one that the study has answered must go."""
        every = self.resolution.with_auxiliary
        findings = [*every.findings, *every.missing.values(), *every.rejected.values()]
        parts: list[object] = [
            digest(_readings(every))[:16],
            [vars(finding) for finding in findings],
        ]
        # Rows that were stored without a kind read as EEG, and need not be written again.
        if kinds := {name: kind for name, kind in every.kinds.items() if kind != "EEG"}:
            parts.append(kinds)
        return digest(parts)[:16]


def _readings(resolution: Resolution) -> dict[str, object]:
    """For each channel, how it is read or why it cannot be."""
    lacking = {**resolution.missing, **resolution.rejected}
    found = {name: derivation.to_json() for name, derivation in resolution.derivations.items()}
    return {**found, **{name: finding.code for name, finding in lacking.items()}}


@dataclass(frozen=True)
class Layouts:
    """A study's layouts, each worked out once."""

    _study: Study
    _known: dict[object, Layout] = field(default_factory=dict)

    def of(self, spec: RecordingSpec, headers: tuple[ChannelHeader, ...]) -> Layout:
        key = headers, spec.channel_options.model_dump_json(), spec.marked_bad
        if key not in self._known:
            resolution = resolve_channels(
                headers,
                self._study.channels,
                spec.channel_options,
                marked_bad=spec.marked_bad,
                selections=[each.parameters.channels for each in self._study.analyses.values()],
            )
            self._known[key] = Layout(resolution, self._study.analyses)
        return self._known[key]


@dataclass(frozen=True)
class Inputs:
    """One night's files, hashed."""

    spec: RecordingSpec
    signal: Fingerprint
    scoring: Fingerprint | None
    event_files: Mapping[str, Fingerprint | None]
    """By analysis. None where the file cannot be read; the analysis then fails."""
    layout: Layout

    @property
    def states(self) -> States:
        files = filter(None, (self.signal, self.scoring, *self.event_files.values()))
        return {path: state for file in files for path, state in file.states.items()}


@dataclass(frozen=True)
class ResultKeys:
    """The keys of a study's results. What is the same for every night is hashed once."""

    _study: Study

    @cached_property
    def _fixed(self) -> dict[str, dict[str, str]]:
        return {
            name: {
                "detector": _method(analysis),
                "parameters": digest(_parameters(analysis))[:16],
            }
            for name, analysis in self._study.analyses.items()
        }

    def of(self, inputs: Inputs) -> dict[str, ResultKey]:
        """The results that this night should have, each after those that it builds on."""
        spec, channels = inputs.spec, inputs.layout.digests
        signal = f"{inputs.signal.digest}.{SIGNAL_READING_VERSION}"
        scored = [inputs.scoring and inputs.scoring.digest, _chosen(spec.scoring_options)]
        night = {"signal": signal, "scoring": f"{digest(scored)}.{SCORING_READING_VERSION}"}
        lights = [spec.lights_off_s, spec.lights_on_s]
        details = digest([spec.cohort, spec.subject, lights, channels[CHANNELS]])[:16]
        checked = {**night, **_CHECKS}
        results = {
            NIGHT: ResultKey(spec.id, NIGHT, {**night, "details": details}),
            CHANNELS: ResultKey(
                spec.id, CHANNELS, {**checked, "channels": inputs.layout.described}
            ),
        }
        for name, analysis in self._study.analyses.items():
            parts = {**checked, **self._fixed[name], "channels": channels[name]}
            values: list[object] = [spec.values.get(column) for column in analysis.columns]
            if analysis.needs.cycles is not None:
                values.append(lights)
            if name in inputs.event_files:
                file = inputs.event_files[name]
                values.append(file and file.digest)
            if values:
                parts["values"] = digest(values)[:16]
            parts.update({UPSTREAM + other: results[other].digest for other in analysis.upstream})
            results[name] = ResultKey(spec.id, name, parts)
        return results


def input_fingerprint(result: ResultKey) -> str:
    return digest([result.inputs[part] for part in ("signal", "scoring", "channels")])
