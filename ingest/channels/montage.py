"""The channels that a file offers after re-referencing and then a montage, in SpiSOP's order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sleeplake.ingest.channels import labels
from sleeplake.ingest.channels.matching import (
    Candidate,
    Candidates,
    UnresolvedError,
    Weights,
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
        reference = _attempt(Mean(step.references), before)
        for target in before.select(step.targets):
            twice = UnresolvedError("channel_ambiguous", "two rows re-reference it. Keep one.")
            changed[target] = twice if target in changed else _against(target, reference)
    after = (replace(one, made=changed.get(one, one.made)) for one in before.members)
    return Candidates(after, is_dense_net=recorded.is_dense_net)


def with_montage(before: Candidates, montage: Mapping[str, Weighted]) -> Candidates:
    """The montage's channels, and those that it neither uses nor replaces."""
    if not montage:
        return before
    inputs = {label for recipe in montage.values() for label, _ in recipe.terms}
    used = {member for label in inputs for member in before.matching(label)}
    new = [Candidate(name, _kind(name), _attempt(how, before)) for name, how in montage.items()]
    unused = [one for one in before.members if one not in used and one.label not in montage]
    return Candidates([*new, *unused], is_dense_net=before.is_dense_net)


def _zero_channel(label: str) -> Candidate:
    return Candidate(label, labels.kind_of(ChannelHeader(0, label, "", 0.0)))


def _kind(name: str) -> str:
    """A channel that a montage makes is EEG, unless its name says otherwise."""
    kind = labels.kind_of(ChannelHeader(0, name, "", 0.0))
    return "EEG" if kind == "other" else kind


def _against(target: Candidate, reference: Weights | UnresolvedError) -> Weights | UnresolvedError:
    if isinstance(reference, UnresolvedError):
        return reference
    if labels.names_its_reference(target.label):
        reason = (
            f'"{target.label}" has a reference already, and would get a second. Leave it out, '
            "or give it weights under [channels] without re-referencing the whole file."
        )
        return UnresolvedError("already_referenced", reason)
    return weighted_sum([(target.weights, 1.0), (reference, -1.0)])


def _attempt(recipe: Mean | Weighted, candidates: Candidates) -> Weights | UnresolvedError:
    """A failure matters only if the study goes on to use the channel."""
    try:
        return recipe.weights(candidates)
    except UnresolvedError as error:
        return error
