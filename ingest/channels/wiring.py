"""The study's channels as weighted sums of a file's, after references and montages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from sleeplake.ingest.channels import labels
from sleeplake.ingest.channels.bad_channels import BadChannels, find_bad_channels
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
    ChannelPlan,
    Rereference,
)
from sleeplake.ingest.signals import ChannelHeader
from sleeplake.ingest.signals.units import parse_unit


@dataclass(frozen=True)
class Wiring:
    plan: ChannelPlan
    recorded: Candidates

    @cached_property
    def offered(self) -> Candidates:
        # Re-referencing comes before the montage, as in SpiSOP.
        rereferenced = _rereferenced(self.recorded, self.plan.rereference)
        return _with_montage(rereferenced, self.plan.montage)

    @cached_property
    def offered_as_auxiliary(self) -> Candidates:
        """As recorded: the common reference and SpiSOP's files are meant for EEG."""
        members = [
            replace(one, kind="other" if one.kind == "EEG" else one.kind, is_auxiliary=False)
            if one.is_auxiliary
            else one
            for one in self.recorded.members
        ]
        return replace(self.recorded, members=members, section="[auxiliary]")

    @cached_property
    def included(self) -> dict[str, Definition]:
        return _included(self.plan.include, self.offered)

    @cached_property
    def wanted(self) -> dict[str, Definition]:
        chosen = {**self.included, **self.plan.named}
        return {name: one for name, one in chosen.items() if name not in self.plan.auxiliary}

    def weights(self, name: str) -> Weights | None:
        weights = self._own_weights(name)
        if name in self.plan.auxiliary:
            return weights
        if self.plan.reference:
            weights = _with_reference(weights, self.plan.reference, self.recorded)
        # One that is its own reference is passed over, unless it was asked for by name.
        return weights if weights or name in self.plan.named else None

    def bad_channels(self, listed: Sequence[str], marked: Sequence[str]) -> BadChannels:
        if not listed and not marked:
            return BadChannels()
        names = [*self.wanted, *self.plan.auxiliary, *self.plan.montage]
        defined = {name: or_nothing(partial(self._own_weights, name)) for name in names}
        implicit = {step.implicit for step in self.plan.rereference if step.implicit}
        unrecorded = sorted(one for one in implicit if not self.recorded.matching(one))
        return find_bad_channels(listed, marked, self.recorded, defined, unrecorded)

    def _own_weights(self, name: str) -> Weights:
        if name in self.plan.auxiliary:
            return self.plan.auxiliary[name].weights(self.offered_as_auxiliary)
        return self.wanted.get(name, Labels((name,))).weights(self.offered)


def as_recorded(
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


def _included(patterns: Sequence[str], offered: Candidates) -> dict[str, Definition]:
    if not patterns:
        return {}
    included = [one.label for one in offered.select(patterns) if one.label]
    plain = [text for text in patterns if is_label(text) and not text.startswith("-")]
    included += [text for text in plain if not offered.matching(text)]
    return {label: Labels((label,)) for label in included}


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


def or_nothing(make: Callable[[], Weights | None]) -> Weights:
    try:
        return make() or {}
    except UnresolvedError:
        return {}


def _kind_by_label(label: str) -> str:
    return labels.kind_of(ChannelHeader(0, label, "", 0.0))
