"""Decide, from headers alone, how each of the study's channels is read from one file."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from sleeplake.core.errors import suggest
from sleeplake.core.findings import Finding
from sleeplake.ingest.channels import labels
from sleeplake.ingest.channels.bad_channels import BadChannels, unheeded_marks
from sleeplake.ingest.channels.matching import (
    Candidates,
    Definition,
    Labels,
    UnresolvedError,
    Weights,
)
from sleeplake.ingest.channels.settings import (
    AMPLITUDE_LIMIT_UV,
    ChannelOptions,
    ChannelPlan,
    Rereference,
)
from sleeplake.ingest.channels.wiring import Wiring, as_recorded, or_nothing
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
    headers: Sequence[ChannelHeader],
    plan: ChannelPlan,
    options: ChannelOptions,
    *,
    marked_bad: Sequence[str] = (),
    selections: Sequence[Sequence[str] | None] = (None,),
) -> Resolution:
    """`marked_bad` are the labels that a file beside the recording calls bad.

    `selections` are the `channels` of each analysis, where None takes all.
    """
    usual = Wiring(plan, as_recorded(headers, plan.auxiliary))
    marked = sorted({*marked_bad, *(header.label for header in headers if header.is_marked_bad)})
    bad = usual.bad_channels(
        options.bad_channels, marked if options.bad_channels_from_files else ()
    )
    wiring = Wiring(plan, replace(usual.recorded, bad=bad.electrodes))
    resolver = _Resolver(headers, options, [*usual.wanted, *plan.auxiliary], wiring, usual, bad)
    analysed = resolver.resolve(wiring.wanted, wiring.offered)
    auxiliary = _auxiliary(resolver, analysed) if plan.auxiliary else None
    findings = [*_absent_targets(usual.recorded, plan.rereference), *analysed.findings]
    findings += [_name_taken(name) for name in usual.included if name in plan.auxiliary]
    if not usual.wanted:
        findings.append(_nothing_chosen(plan, headers))
    derivations = [
        *analysed.derivations.values(),
        *(auxiliary.derivations.values() if auxiliary else ()),
    ]
    findings += [*resolver.idle_settings(derivations), *bad.findings]
    if options.bad_channels_from_files is None:
        used = {term.index for one in derivations for term in one.terms}
        findings += unheeded_marks(marked, usual.recorded, used)
    findings += _not_eeg(analysed, headers, selections)
    return replace(analysed, findings=tuple(findings), auxiliary=auxiliary)


def _auxiliary(resolver: "_Resolver", analysed: Resolution) -> Resolution:
    sources = {term.index for one in analysed.derivations.values() for term in one.terms}
    # Marking the EEG as bad must not change the unit of another channel.
    for name in analysed.rejected:
        if analysed.rejected[name].code in ("marked_bad", "needs_bad_channel"):
            sources.update(or_nothing(partial(resolver.usual.weights, name)))
    eeg_units = {parse_unit(h.unit) for h in resolver.headers if h.index in sources}
    resolver = replace(resolver, is_auxiliary=True, eeg_units=eeg_units)
    return resolver.resolve(resolver.wiring.plan.auxiliary, resolver.wiring.offered_as_auxiliary)


@dataclass(frozen=True)
class _Resolver:
    """Turns the weights of one table's channels into derivations, with units, signs and kinds."""

    headers: Sequence[ChannelHeader]
    options: ChannelOptions
    names: Sequence[str]
    """Those of both tables."""
    wiring: Wiring
    usual: Wiring
    """As it would be without bad channels."""
    bad: BadChannels
    is_auxiliary: bool = False
    eeg_units: Collection[tuple[str, float] | None] = ()
    """The units that the headers state for the analysed channels."""

    def resolve(self, wanted: Mapping[str, Definition], offered: Candidates) -> Resolution:
        derivations: dict[str, Derivation] = {}
        missing: dict[str, Finding] = {}
        rejected: dict[str, Finding] = {}
        findings: list[Finding] = []
        kinds: dict[str, str] = {}
        for name, definition in wanted.items():
            kind = self._kind(name, definition, offered)
            try:
                self.bad.refuse_listed(name)
                weights = self.wiring.weights(name)
                usual = or_nothing(partial(self.usual.weights, name)) if self.bad else {}
                self.bad.refuse_dependent(weights, usual)
                if weights is None:
                    continue
                derivations[name] = self._derivation(name, weights, kind)
                findings += self.bad.change(name, derivations[name].source, weights, usual)
                findings += self._remarks(derivations[name], definition, offered)
            except UnresolvedError as error:
                verdict = "is missing" if error.is_absence else "is not used"
                message = f'Channel "{name}" {verdict}: {error}'
                finding = Finding(error.code, message, error.severity, name)
                (missing if error.is_absence else rejected)[name] = finding
            kinds[name] = kind
        return Resolution(derivations, missing, rejected, tuple(findings), kinds=kinds)

    def idle_settings(self, derivations: Sequence[Derivation]) -> Iterator[Finding]:
        """A misspelt channel under `invert` or `unit` would otherwise be ignored in silence."""
        invert, unit = self.options.invert, self.options.unit
        sole_sources = [one.terms[0].label for one in derivations if len(one.terms) == 1]
        sole_sources += [self._by_index[at].label for at in self.bad.electrodes.involved]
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


def _not_eeg(
    analysed: Resolution,
    headers: Sequence[ChannelHeader],
    selections: Sequence[Sequence[str] | None],
) -> Iterator[Finding]:
    """An analysis that lists only such channels, as for an EMG's spectrum, means to have them."""
    every = [header.label for header in headers]
    others = []
    for name, derivation in analysed.derivations.items():
        kind, texts = analysed.kinds[name], derivation.known_as
        if kind == "EEG":
            continue
        telling = [text for text in texts if not labels.is_contact(text, every)]
        is_certain = kind != "other" and telling == texts
        if is_certain or any(map(labels.names_other_signal, telling)):
            others.append(name)
    taken = set(others) if None in selections else set()
    for listed in filter(None, selections if others else ()):
        if not (names := {analysed.study_name(text) or text for text in listed}) <= set(others):
            taken |= names
    for name in (name for name in others if name in taken):
        what = analysed.kinds[name].replace("other", "no EEG")
        message = (
            f'Channel "{name}" is {what}, but detectors will treat it as EEG and pool it with the '
            "EEG. Move it to [auxiliary], or give each analysis `channels` without it."
        )
        yield Finding("not_eeg", message, channel=name)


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
