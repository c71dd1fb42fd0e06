"""Decide, from headers alone, how each of the study's channels is read from one file."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from sleeplake.core.errors import suggest
from sleeplake.core.findings import Finding
from sleeplake.ingest.channels import labels
from sleeplake.ingest.channels.matching import (
    Candidate,
    Candidates,
    Definition,
    Labels,
    Mean,
    UnresolvedError,
    Weighted,
    Weights,
    is_label,
    weighted_sum,
)
from sleeplake.ingest.channels.settings import (
    AMPLITUDE_LIMIT_UV,
    ChannelOptions,
    ChannelPlan,
    Rereference,
)
from sleeplake.ingest.signals import ChannelHeader
from sleeplake.ingest.signals.units import is_other_quantity, parse_unit


@dataclass(frozen=True)
class Term:
    """One of the file's channels, the unit it is taken to have, and its weight in the sum."""

    index: int
    label: str
    weight: float
    unit: str
    unit_uv: float
    rate_hz: float


@dataclass(frozen=True)
class Derivation:
    """How one of the study's channels is computed from the channels of one file."""

    name: str
    terms: tuple[Term, ...]
    inverted: bool = False
    auxiliary_kind: str | None = None
    """The kind of an auxiliary channel, which decides how it is checked. None if analysed."""
    amplitude_limit_uv: float = AMPLITUDE_LIMIT_UV

    @property
    def source(self) -> str:
        """The file's label, or a sum such as `C4 - 0.5*M1 - 0.5*M2`."""
        parts = [
            ("- " if term.weight < 0 else "+ ")
            + ("" if abs(term.weight) == 1 else f"{abs(term.weight):g}*")
            + term.label
            for term in self.terms
        ]
        return " ".join(parts).removeprefix("+ ")

    @property
    def rate_hz(self) -> float:
        """The highest rate among its sources."""
        return max(term.rate_hz for term in self.terms)

    @property
    def unit(self) -> str:
        return ", ".join(dict.fromkeys(term.unit for term in self.terms))

    @property
    def known_as(self) -> list[str]:
        """Its name, and the label of its active electrode if it has just one."""
        active = [term.label for term in self.terms if term.weight > 0]
        return [self.name, *(active if len(active) == 1 else [])]

    def to_json(self) -> dict[str, Any]:
        """All that decides the samples, apart from the file."""
        terms = [asdict(term) for term in self.terms]
        data = {"name": self.name, "terms": terms, "inverted": self.inverted}
        # Result keys are made from this, so a later field appears only where it is set.
        if self.auxiliary_kind:
            data["auxiliary_kind"] = self.auxiliary_kind
        if self.amplitude_limit_uv != AMPLITUDE_LIMIT_UV:
            data["amplitude_limit_uv"] = self.amplitude_limit_uv
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Derivation":
        terms = tuple(Term(**term) for term in data["terms"])
        limit_uv = data.get("amplitude_limit_uv", AMPLITUDE_LIMIT_UV)
        return cls(data["name"], terms, data["inverted"], data.get("auxiliary_kind"), limit_uv)


@dataclass(frozen=True)
class Resolution:
    """Each analysed channel is in exactly one of `derivations`, `missing` and `rejected`."""

    derivations: Mapping[str, Derivation] = field(default_factory=dict)
    missing: Mapping[str, Finding] = field(default_factory=dict)
    rejected: Mapping[str, Finding] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    """Further findings, apart from those in `missing` and `rejected`."""
    auxiliary: "Resolution | None" = None
    """The same for the channels of `[auxiliary]`, if the study has any. No name is in both."""
    kinds: Mapping[str, str] = field(default_factory=dict)
    """For each channel of the three mappings: EEG, EOG, EMG, ECG or other."""

    @property
    def names(self) -> list[str]:
        return [*self.derivations, *self.rejected, *self.missing]

    @cached_property
    def with_auxiliary(self) -> "Resolution":
        """All the channels that can fill a role."""
        if (other := self.auxiliary) is None:
            return self
        return Resolution(
            {**self.derivations, **other.derivations},
            {**self.missing, **other.missing},
            {**self.rejected, **other.rejected},
            (*self.findings, *other.findings),
            kinds={**self.kinds, **other.kinds},
        )

    def study_name(self, label: str) -> str | None:
        """The one channel of the study that a label, as in a scoring file, stands for."""
        if label in self.derivations:
            return label
        known = [(name, text) for name, one in self.derivations.items() for text in one.known_as]
        for key in (str, labels.sites):
            if names := {name for name, text in known if key(text) == key(label)}:
                return names.pop() if len(names) == 1 else None
        # An event marked on C3-M2 is on the electrode C3, and the other way round.
        names = {
            name
            for name, text in known
            if labels.is_referenced_form(label, text) or labels.is_referenced_form(text, label)
        }
        return names.pop() if len(names) == 1 else None


def resolve_channels(
    headers: Sequence[ChannelHeader], plan: ChannelPlan, options: ChannelOptions
) -> Resolution:
    recorded = _as_recorded(headers, plan.auxiliary)
    # Re-referencing comes before the montage, as in SpiSOP.
    offered = _with_montage(_rereferenced(recorded, plan.rereference), plan.montage)
    included = _included(plan.include, offered)
    chosen = {**included, **plan.named}
    wanted = {name: one for name, one in chosen.items() if name not in plan.auxiliary}
    resolver = _Resolver(headers, options, [*wanted, *plan.auxiliary])

    def weights_of(name: str) -> Weights | None:
        weights = wanted[name].weights(offered)
        if plan.reference:
            weights = _with_reference(weights, plan.reference, recorded)
        # One that is its own reference is passed over, unless it was asked for by name.
        return weights if weights or name in plan.named else None

    analysed = resolver.resolve(wanted, offered, weights_of)
    auxiliary = _auxiliary(plan.auxiliary, recorded, resolver, analysed) if plan.auxiliary else None
    findings = [*_absent_targets(recorded, plan.rereference), *analysed.findings]
    findings += [_name_taken(name) for name in included if name in plan.auxiliary]
    if not wanted:
        findings.append(_nothing_chosen(plan, headers))
    derivations = [
        *analysed.derivations.values(),
        *(auxiliary.derivations.values() if auxiliary else ()),
    ]
    findings += resolver.idle_settings(derivations)
    return replace(analysed, findings=tuple(findings), auxiliary=auxiliary)


def _included(patterns: Sequence[str], offered: Candidates) -> dict[str, Definition]:
    if not patterns:
        return {}
    included = [one.label for one in offered.select(patterns) if one.label]
    plain = [text for text in patterns if is_label(text) and not text.startswith("-")]
    included += [text for text in plain if not offered.matching(text)]
    return {label: Labels((label,)) for label in included}


def _auxiliary(
    wanted: Mapping[str, Definition],
    recorded: Candidates,
    resolver: "_Resolver",
    analysed: Resolution,
) -> Resolution:
    """They are taken as recorded: the common reference and SpiSOP's files are meant for EEG."""
    members = [
        replace(one, kind="other" if one.kind == "EEG" else one.kind, is_auxiliary=False)
        if one.is_auxiliary
        else one
        for one in recorded.members
    ]
    offered = Candidates(members, recorded.is_dense_net, "[auxiliary]")
    sources = {term.index for one in analysed.derivations.values() for term in one.terms}
    eeg_units = {parse_unit(h.unit) for h in resolver.headers if h.index in sources}
    resolver = replace(resolver, is_auxiliary=True, eeg_units=eeg_units)
    return resolver.resolve(wanted, offered, lambda name: wanted[name].weights(offered))


@dataclass(frozen=True)
class _Resolver:
    """Turns the weights of one table's channels into derivations, with units, signs and kinds."""

    headers: Sequence[ChannelHeader]
    options: ChannelOptions
    names: Sequence[str]
    """Those of both tables."""
    is_auxiliary: bool = False
    eeg_units: Collection[tuple[str, float] | None] = ()
    """The units that the headers state for the analysed channels."""

    def resolve(
        self,
        wanted: Mapping[str, Definition],
        offered: Candidates,
        weights_of: Callable[[str], Weights | None],
    ) -> Resolution:
        derivations: dict[str, Derivation] = {}
        missing: dict[str, Finding] = {}
        rejected: dict[str, Finding] = {}
        findings: list[Finding] = []
        kinds: dict[str, str] = {}
        for name, definition in wanted.items():
            kind = self._kind(name, definition, offered)
            try:
                if (weights := weights_of(name)) is None:
                    continue
                derivations[name] = self._derivation(name, weights, kind)
                findings += self._remarks(derivations[name], definition, offered)
            except UnresolvedError as error:
                verdict = "is missing" if error.is_absence else "is not used"
                finding = Finding(error.code, f'Channel "{name}" {verdict}: {error}', channel=name)
                (missing if error.is_absence else rejected)[name] = finding
            kinds[name] = kind
        return Resolution(derivations, missing, rejected, tuple(findings), kinds=kinds)

    def idle_settings(self, derivations: Sequence[Derivation]) -> Iterator[Finding]:
        """A misspelt channel under `invert` or `unit` would otherwise be ignored in silence."""
        invert, unit = self.options.invert, self.options.unit
        sole_sources = [one.terms[0].label for one in derivations if len(one.terms) == 1]
        for setting, texts, also_known in (
            ("invert", () if isinstance(invert, bool) else invert, sole_sources),
            ("unit", dict(unit) if isinstance(unit, tuple) else (), list(self._by_label)),
        ):
            for text in texts:
                if not any(_means(text, label) for label in (*self.names, *also_known)):
                    hint = suggest(text, self.names)
                    message = f'`{setting}` lists "{text}", which is no channel. {hint}'
                    yield Finding("setting_without_channel", message)

    def _kind(self, name: str, definition: Definition, offered: Candidates) -> str:
        """What the study's name says, else what the labels of its active electrodes agree on."""
        active = [one.channel for one in definition.mentions(offered) if not one.is_reference]
        # A label that the file lacks counts only where it lacks them all.
        found = [one.label for one in [one for one in active if one.made] or active]
        stated = {self._stated_kind(self._by_label.get(label) or label) for label in found} - {None}
        by_label = stated.pop() if len(stated) == 1 else None
        by_name = None if name in found else self._stated_kind(name)
        # Words such as "off" or "stim" may well be in the name of an EEG channel.
        if by_name == "other" and by_label:
            by_name = None
        if self.is_auxiliary:
            return next((one for one in (by_name, by_label) if one and one != "EEG"), "other")
        return by_name or by_label or "EEG"

    def _stated_kind(self, said: ChannelHeader | str) -> str | None:
        header = ChannelHeader(0, said, "", 0.0) if isinstance(said, str) else said
        return labels.stated_kind(header, is_numbered=self._is_numbered)

    def _derivation(self, name: str, weights: Weights, kind: str) -> Derivation:
        if not weights:
            reason = "its terms cancel out, which leaves zero. Give it another reference."
            raise UnresolvedError("channel_cancels", reason)
        terms = tuple(self._term(name, self._by_index[at], by) for at, by in weights.items())
        return Derivation(
            name,
            terms,
            self._inverts(name, terms),
            kind if self.is_auxiliary else None,
            self.options.amplitude_limit_uv,
        )

    def _term(self, name: str, header: ChannelHeader, weight: float) -> Term:
        label = header.label
        if header.problem:
            reason = f'the header of "{label}" is damaged: {header.problem}. Export it again.'
            raise UnresolvedError("channel_damaged", reason)
        if unit := parse_unit(self._declared_unit(name, header) or header.unit):
            return Term(header.index, label, weight, *unit, header.rate_hz)
        if self.is_auxiliary and is_other_quantity(header.unit):
            reason = (
                f'"{label}" is in "{header.unit}", and only potentials can be read. '
                "Remove it from [auxiliary]."
            )
            raise UnresolvedError("not_a_potential", reason)
        has = f'the unit "{header.unit}", which is not a potential' if header.unit else "no unit"
        reason = (
            f'"{label}" has {has}. Say what it is under [[recordings]]: unit = "uV", "mV" '
            f'or "V" for all channels, or unit = {{ "{label}" = "uV" }} for this one.'
        )
        raise UnresolvedError("unknown_unit", reason)

    def _declared_unit(self, name: str, header: ChannelHeader) -> str | None:
        if isinstance(self.options.unit, tuple):
            for matches in (str.__eq__, _means):
                for wanted in (header.label, name):
                    for channel, unit in self.options.unit:
                        if matches(channel, wanted):
                            return unit
            return None
        # One unit for all corrects what the EEG's headers say. An ECG in mV beside them is right.
        stated = parse_unit(header.unit)
        has_its_own = stated not in self.eeg_units if stated else is_other_quantity(header.unit)
        return None if self.is_auxiliary and has_its_own else self.options.unit

    def _inverts(self, name: str, terms: Sequence[Term]) -> bool:
        """A listed text means the study's channel of that name, and only otherwise a label."""
        if isinstance(self.options.invert, bool):
            return self.options.invert and not self.is_auxiliary
        own = [name, terms[0].label] if len(terms) == 1 else [name]
        return any(
            text == name if text in self.names else any(_means(text, label) for label in own)
            for text in self.options.invert
        )

    def _remarks(
        self, derivation: Derivation, definition: Definition, offered: Candidates
    ) -> Iterator[Finding]:
        name, terms, rate_hz = derivation.name, derivation.terms, derivation.rate_hz
        if isinstance(definition, Labels) and not any(map(offered.matching, definition.aliases)):
            message = (
                f'Channel "{name}" is read from "{derivation.source}", its only form in the file. '
                f"If that reference is the one you want, list this label under {offered.section}."
            )
            yield Finding("reference_assumed", message, channel=name)
        for term in terms:
            if (stated := parse_unit(self._by_index[term.index].unit)) and stated[0] != term.unit:
                overridden = f"is read as {term.unit}, as `unit` says, not as {stated[0]}"
                yield Finding("unit_overridden", f'"{term.label}" {overridden}.', "info", name)
        if slower := [f'"{term.label}"' for term in terms if term.rate_hz < rate_hz]:
            message = f'For "{name}", {", ".join(slower)} is resampled to {rate_hz:g} Hz.'
            yield Finding("mixed_rates", message, "info", name)

    @cached_property
    def _by_index(self) -> dict[int, ChannelHeader]:
        return {header.index: header for header in self.headers}

    @cached_property
    def _by_label(self) -> dict[str, ChannelHeader]:
        return {header.label: header for header in self.headers}

    @cached_property
    def _is_numbered(self) -> bool:
        """Whether E1 and E2 are the first electrodes of a cap. There is no E3 beside the eyes."""
        return any(labels.spelling(text)[0] == "e3" for text in (*self._by_label, *self.names))


def _means(text: str, label: str) -> bool:
    return labels.sites(text) == labels.sites(label) or labels.is_referenced_form(label, text)


def _as_recorded(
    headers: Sequence[ChannelHeader], auxiliary: Mapping[str, Definition]
) -> Candidates:
    is_dense_net = labels.is_dense_net([header.label for header in headers])
    members = []
    for header in headers:
        kind = labels.kind_of(header, in_dense_net=is_dense_net)
        is_potential = kind != "other" or parse_unit(header.unit) is not None
        members.append(Candidate(header.label, kind, {header.index: 1.0}, is_potential))
    recorded = Candidates(members, is_dense_net)
    # Fpz stays EEG if it is the reference of an EOG. The second lead of an ECG does not.
    named = {
        channel
        for definition in auxiliary.values()
        for channel, is_reference in definition.mentions(recorded)
        if not (is_reference and labels.is_on_head(channel.label, in_dense_net=is_dense_net))
    }
    marked = [replace(one, is_auxiliary=True) if one in named else one for one in members]
    return replace(recorded, members=marked)


def _rereferenced(recorded: Candidates, steps: Sequence[Rereference]) -> Candidates:
    """Every step takes its references as recorded, so the order of steps does not matter."""
    if not steps:
        return recorded
    implicit = dict.fromkeys(step.implicit for step in steps if step.implicit)
    zeros = [Candidate(one, _kind_by_label(one)) for one in implicit if not recorded.matching(one)]
    before = replace(recorded, members=[*recorded.members, *zeros])
    changed: dict[Candidate, Weights | UnresolvedError] = {}
    for step in steps:
        for target in before.select(step.targets, with_auxiliary=True):
            twice = UnresolvedError("channel_ambiguous", "two rows re-reference it. Keep one.")
            made = _attempt(
                partial(_against, target.weights, [target], Mean(step.references), before)
            )
            changed[target] = twice if target in changed else made
    after = [replace(one, made=changed.get(one, one.made)) for one in before.members]
    return replace(recorded, members=after)


def _with_montage(before: Candidates, montage: Mapping[str, Weighted]) -> Candidates:
    """The montage's channels, and those that it neither uses nor replaces."""
    if not montage:
        return before
    inputs = {label for row in montage.values() for label, _ in row.terms}
    used = {member for label in inputs for member in before.matching(label)}
    new = []
    for name, row in montage.items():
        # A channel that a montage makes is EEG, unless its name or its sources say otherwise.
        kind = _kind_by_label(name).replace("other", "EEG")
        active = [one.channel for one in row.mentions(before) if not one.is_reference]
        made = _attempt(partial(row.weights, before))
        new.append(
            Candidate(name, kind, made, is_auxiliary=all(one.is_auxiliary for one in active))
        )
    unused = [one for one in before.members if one not in used and one.label not in montage]
    return replace(before, members=[*new, *unused])


def _with_reference(weights: Weights, reference: Mean, recorded: Candidates) -> Weights:
    """A sum of EEG channels as it would be had each been recorded against `reference`."""
    sources = [member for member in recorded.members if member.weights.keys() <= weights.keys()]
    is_eeg = all(source.kind == "EEG" or labels.is_ear(source.label) for source in sources)
    # A difference, such as a bipolar or Laplacian derivation, is the same under any reference.
    if not is_eeg or abs(sum(weights.values())) < 1e-9:
        return weights
    return _against(weights, sources, reference, recorded, share=sum(weights.values()))


def _against(
    weights: Weights,
    sources: Sequence[Candidate],
    reference: Mean,
    candidates: Candidates,
    share: float = 1.0,
) -> Weights:
    candidates.require_one_reference([*sources, *reference.members(candidates)])
    return weighted_sum([(weights, 1.0), (reference.weights(candidates), -share)])


def _attempt(make: Callable[[], Weights]) -> Weights | UnresolvedError:
    """A failure matters only if the study goes on to use the channel."""
    try:
        return make()
    except UnresolvedError as error:
        return error


def _kind_by_label(label: str) -> str:
    return labels.kind_of(ChannelHeader(0, label, "", 0.0))


def _absent_targets(recorded: Candidates, steps: Sequence[Rereference]) -> list[Finding]:
    """A misspelt label would otherwise leave its channel with the old reference, in silence."""
    implicit = {step.implicit for step in steps}
    absent = ", ".join(
        f'"{text}"'
        for step in steps
        for text in step.targets
        if text[0] != "-"
        and text not in implicit
        and not recorded.select([text], with_auxiliary=True)
    )
    message = f"rereference_file lists {absent}, which this file lacks. Check the spelling."
    return [Finding("setting_without_channel", message)] if absent else []


def _name_taken(name: str) -> Finding:
    message = (
        f'The channel "{name}" is not analysed, because [auxiliary] gives that name to another. '
        "Choose a different name there."
    )
    return Finding("channel_name_taken", message)


def _nothing_chosen(plan: ChannelPlan, headers: Sequence[ChannelHeader]) -> Finding:
    listed = ", ".join(f'"{header.label}"' for header in headers[:40]) or "none"
    message = (
        f"No channel is recognised as {' or '.join(plan.include)}. Name the ones to analyse under "
        f"[channels]. The file has: {listed}{', ...' if len(headers) > 40 else '.'}"
    )
    return Finding("no_channels", message)
