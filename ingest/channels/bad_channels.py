"""What `bad_channels` means in one file, and what becomes of the channels that use a bad one."""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sleeplake.core.errors import suggest
from sleeplake.core.findings import Finding
from sleeplake.ingest.channels import labels
from sleeplake.ingest.channels.matching import (
    BadElectrodes,
    Candidate,
    Candidates,
    UnresolvedError,
    Weights,
)

# As when a mean of four electrodes loses one.
_NOTABLE_CHANGE = 0.25 - 1e-9


@dataclass(frozen=True)
class BadChannels:
    electrodes: BadElectrodes = field(default_factory=BadElectrodes)
    names: Collection[str] = ()
    """The study's channels that are listed."""
    indices: frozenset[int] = frozenset()
    """The file's channels that are listed."""
    findings: Sequence[Finding] = ()

    def __bool__(self) -> bool:
        return bool(self.names or self.electrodes.involved)

    def refuse_listed(self, name: str) -> None:
        if name in self.names:
            raise _marked()

    def refuse_dependent(self, weights: Weights | None, usual: Weights) -> None:
        """`usual` are the weights that the channel has in a night without bad ones."""
        # Against a mean in which only the channel itself is left, nothing remains.
        if needed := self.electrodes.within(weights or usual):
            if (active := _active(usual)) and active <= self.indices:
                raise _marked()
            reason = (
                f"it cannot be made without {', '.join(needed)}, marked as bad. To keep it, give "
                "it a second choice with first_of, or another reference."
            )
            raise UnresolvedError("needs_bad_channel", reason)

    def change(self, name: str, source: str, weights: Weights, usual: Weights) -> Iterator[Finding]:
        if weights == usual or not usual:
            return
        lost = ", ".join(self.electrodes.within(usual)) or "a channel"
        message = f'Channel "{name}" is made without {lost}, marked as bad.'
        change = max(abs(weights.get(at, 0) - usual.get(at, 0)) for at in {*weights, *usual})
        if change < _NOTABLE_CHANGE:
            yield Finding("made_without_bad_channel", message, "info", name)
            return
        message += (
            f" Here it is {source}, so its values may not compare with other nights'. "
            "If that matters, add it to bad_channels."
        )
        yield Finding("made_without_bad_channel", message, channel=name)


def find_bad_channels(
    listed: Sequence[str],
    marked: Sequence[str],
    recorded: Candidates,
    defined: Mapping[str, Weights],
    implicit: Collection[str],
) -> BadChannels:
    """`listed` are names or labels. `marked` are labels, from the night's own files.

    `defined` has the weights of each name, before any common reference, and none where it cannot
    be made. `implicit` names the electrode that the file was recorded against.
    """
    search = _Search(recorded, defined, implicit)
    meant, findings = [], []
    for text in listed:
        whole = search.meaning(text)
        parts = [search.meaning(part) for part in re.findall(r"[^\s,;]+", text)]
        is_list = len(parts) > 1 and all(parts)
        meant += parts if is_list and not whole else [whole]
        if not whole and not is_list:
            findings.append(_no_channel("`bad_channels` lists", text, search.known))
        elif whole and is_list and text not in search.known:
            message = (
                f'"{text}" under `bad_channels` is taken as one channel, but could be several. '
                "Put commas between them, or write the label exactly."
            )
            findings.append(Finding("setting_ambiguous", message))
    for label in marked:
        meant.append(_Meaning(channels=recorded.matching(label)))
        if not meant[-1]:
            findings.append(_no_channel("channels.tsv marks as bad", label, search.known))
    return search.combined(meant, findings)


def unheeded_marks(
    marked: Sequence[str], recorded: Candidates, used: Collection[int]
) -> Iterator[Finding]:
    """`used` are the file's channels that the study reads."""
    unheeded = [
        label
        for label in marked
        if not (found := recorded.matching(label))
        or any(at in used for one in found for at in one.weights)
    ]
    if unheeded:
        message = (
            f"The night's own files mark {json.dumps(unheeded, ensure_ascii=False)} as bad, but "
            "the study does not. Under [[recordings]], add bad_channels_from_files = true to "
            "leave out such channels, or false to keep them."
        )
        yield Finding("marked_bad_in_file", message)


def _marked() -> UnresolvedError:
    return UnresolvedError("marked_bad", "it is marked as bad.", "info")


def _no_channel(lead: str, text: str, known: Iterable[str]) -> Finding:
    advice = "Put commas between several. " if " " in text else ""
    message = (
        f'{lead} "{text}", which is no channel of this night, so nothing is left out for it. '
        f"{advice}{suggest(text, known)}"
    )
    return Finding("setting_without_channel", message)


@dataclass(frozen=True)
class _Meaning:
    """What one listed text stands for."""

    names: Sequence[str] = ()
    channels: Sequence[Candidate] = ()
    references: Mapping[str, Weights] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.names or self.channels or self.references)


class _Search:
    def __init__(
        self, recorded: Candidates, defined: Mapping[str, Weights], implicit: Collection[str]
    ) -> None:
        self._recorded, self._defined = recorded, defined
        self._labels = {at: one.label for one in recorded.members for at in one.weights}
        self._names, self._implicit = (
            Candidates([Candidate(name, "other") for name in names], recorded.is_dense_net)
            for names in (defined, implicit)
        )
        self.known = list(dict.fromkeys([*defined, *self._labels.values()]))

    def meaning(self, text: str) -> _Meaning:
        names = [one.label for one in self._names.at_electrode(text)]
        channels = self._recorded.at_electrode(text)
        # Where the study has put swapped labels right, the name C3 must not mean the label C3.
        own = [at for one in self._names.matching(text) for at in self._sole_electrode(one.label)]
        if own and not any(at in one.weights for one in channels for at in own):
            channels = []
        return _Meaning(names, channels, self._as_reference(text))

    def combined(self, meant: Sequence[_Meaning], findings: Sequence[Finding]) -> BadChannels:
        names = sorted({name for one in meant for name in one.names})
        by_label = {at for one in meant for channel in one.channels for at in channel.weights}
        channels = {
            at: f'"{self._labels[at]}" (the electrode of "{name}")'
            for name in names
            for at in self._sole_electrode(name)
        }
        channels |= {at: f'"{self._labels[at]}"' for at in by_label}
        references = {text: shares for one in meant for text, shares in one.references.items()}
        sums = [self._defined[name] for name in names if len(self._defined[name]) > 1]
        # The study may have a name of its own for a montage's channel.
        names += [name for name, weights in self._defined.items() if weights in sums]
        electrodes = BadElectrodes(channels, references, sums)
        return BadChannels(electrodes, names, frozenset(by_label), findings)

    def _sole_electrode(self, name: str) -> set[int]:
        active = _active(self._defined[name])
        return active if len(active) == 1 else set()

    def _as_reference(self, text: str) -> dict[str, Weights]:
        """M2 has no channel of its own in a file of C3-M2 and F3-M2, but is in both."""
        members, is_net = self._recorded.members, self._recorded.is_dense_net
        if implicit := self._implicit.matching(text):
            on_head = [one for one in members if one.kind == "EEG" or labels.is_ear(one.label)]
            return {implicit[0].label: {at: 1.0 for one in on_head for at in one.weights}}
        sites = labels.spelling if is_net else labels.sites
        if len(sites(text)) > 1 or not labels.is_on_head(text, in_dense_net=is_net):
            return {}
        shares = {
            at: 1 / len(reference)
            for one in members
            if sites(text)[0] in (reference := sites(one.label)[1:])
            for at in one.weights
        }
        return {text: shares} if shares else {}


def _active(weights: Weights) -> set[int]:
    return {at for at, weight in weights.items() if weight > 0}
