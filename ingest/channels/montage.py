"""The channels that a file offers after re-referencing and then a montage, in SpiSOP's order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from sleeplake.core.findings import Finding
from sleeplake.ingest.channels import labels
from sleeplake.ingest.channels.matching import (
    Candidate,
    Candidates,
    UnresolvedError,
    Weights,
    require_one_reference,
    weighted_sum,
)
from sleeplake.ingest.channels.recipes import Mean, Weighted
from sleeplake.ingest.channels.spisop_files import Rereference
from sleeplake.ingest.signals import ChannelHeader
from sleeplake.ingest.signals.units import parse_unit


def as_recorded(headers: Sequence[ChannelHeader]) -> Candidates:
    is_dense_net = labels.is_dense_net([header.label for header in headers])
    members = []
    for header in headers:
        kind = labels.kind_of(header, in_dense_net=is_dense_net)
        is_potential = kind != "other" or parse_unit(header.unit) is not None
        members.append(Candidate(header.label, kind, {header.index: 1.0}, is_potential))
    return Candidates(members, is_dense_net=is_dense_net)


def rereferenced(recorded: Candidates, steps: Sequence[Rereference]) -> Candidates:
    """Every step takes its references as recorded, so the order of steps does not matter."""
    if not steps:
        return recorded
    implicit = dict.fromkeys(step.implicit for step in steps if step.implicit)
    zeros = [_zero_channel(label) for label in implicit if not recorded.matching(label)]
    before = Candidates([*recorded.members, *zeros], is_dense_net=recorded.is_dense_net)
    changed: dict[Candidate, Weights | UnresolvedError] = {}
    for step in steps:
        for target in before.select(step.targets):
            twice = UnresolvedError("channel_ambiguous", "two rows re-reference it. Keep one.")
            made = _attempt(
                partial(_against, target.weights, [target], Mean(step.references), before)
            )
            changed[target] = twice if target in changed else made
    after = (replace(one, made=changed.get(one, one.made)) for one in before.members)
    return Candidates(after, is_dense_net=recorded.is_dense_net)


def absent_targets(recorded: Candidates, steps: Sequence[Rereference]) -> list[Finding]:
    """A misspelt label would otherwise leave its channel with the old reference, in silence."""
    implicit = {step.implicit for step in steps}
    absent = ", ".join(
        f'"{text}"'
        for step in steps
        for text in step.targets
        if not text.startswith("-") and text not in implicit and not recorded.select([text])
    )
    message = f"rereference_file lists {absent}, which this file lacks. Check the spelling."
    return [Finding("setting_without_channel", message)] if absent else []


def with_montage(before: Candidates, montage: Mapping[str, Weighted]) -> Candidates:
    """The montage's channels, and those that it neither uses nor replaces."""
    if not montage:
        return before
    inputs = {label for recipe in montage.values() for label, _ in recipe.terms}
    used = {member for label in inputs for member in before.matching(label)}
    new = [
        Candidate(name, _kind(name), _attempt(partial(recipe.weights, before)))
        for name, recipe in montage.items()
    ]
    unused = [one for one in before.members if one not in used and one.label not in montage]
    return Candidates([*new, *unused], is_dense_net=before.is_dense_net)


def with_reference(weights: Weights, reference: Mean, recorded: Candidates) -> Weights:
    """A sum of EEG channels as it would be had each been recorded against `reference`."""
    sources = [member for member in recorded.members if member.weights.keys() <= weights.keys()]
    is_eeg = all(source.kind == "EEG" or labels.is_ear(source.label) for source in sources)
    # A difference, such as a bipolar or Laplacian derivation, is the same under any reference.
    if not is_eeg or abs(sum(weights.values())) < 1e-9:
        return weights
    return _against(weights, sources, reference, recorded, share=sum(weights.values()))


def _zero_channel(label: str) -> Candidate:
    return Candidate(label, labels.kind_of(ChannelHeader(0, label, "", 0.0)))


def _kind(name: str) -> str:
    """A channel that a montage makes is EEG, unless its name says otherwise."""
    kind = labels.kind_of(ChannelHeader(0, name, "", 0.0))
    return "EEG" if kind == "other" else kind


def _against(
    weights: Weights,
    sources: Sequence[Candidate],
    reference: Mean,
    candidates: Candidates,
    share: float = 1.0,
) -> Weights:
    require_one_reference([*sources, *reference.members(candidates)])
    return weighted_sum([(weights, 1.0), (reference.weights(candidates), -share)])


def _attempt(make: Callable[[], Weights]) -> Weights | UnresolvedError:
    """A failure matters only if the study goes on to use the channel."""
    try:
        return make()
    except UnresolvedError as error:
        return error
