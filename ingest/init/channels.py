"""One name for each EEG channel, however the nights spell it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from sleeplake.ingest.channels import ChannelOptions, labels, parse_channels, resolve_channels
from sleeplake.ingest.signals import Recording

_Site = tuple[str, ...]


def eeg_labels(recording: Recording) -> list[str]:
    """The channels that a study without `[channels]` would analyse."""
    plan = parse_channels(None, recording.path.parent)
    resolution = resolve_channels(recording.channels, plan, ChannelOptions(unit="uV"))
    return [*resolution.derivations, *resolution.rejected]


def channel_table(nights: Sequence[Sequence[str]], remarks: list[str]) -> dict[str, Any] | None:
    """The `[channels]` that unite the spellings. None if the nights agree already."""
    montages = [set(montage) for montage in dict.fromkeys(map(tuple, nights))]
    counts = Counter(label for night in nights for label in night)
    is_net = labels.is_dense_net(list(counts))
    groups: dict[_Site, list[str]] = defaultdict(list)
    for label, _ in counts.most_common():
        groups[labels.spelling(label) if is_net else labels.sites(label)].append(label)
    _join_bare_electrodes(groups, montages, remarks)
    if all(len(group) == 1 for group in groups.values()):
        return None
    electrodes = Counter(site[0] for site in groups)
    table: dict[str, Any] = {}
    for site, group in groups.items():
        words = labels.spelling(group[0])
        is_alone = electrodes[site[0]] == 1 and labels.is_referenced_form(group[0], words[0])
        name = "-".join(map(_usual_case, words[:1] if is_alone else words))
        table[name] = {"first_of": group} if _meet(group, montages) else group
    return table


def _meet(group: Sequence[str], montages: Sequence[set[str]]) -> bool:
    """Whether some night has two of these labels."""
    return any(len(montage.intersection(group)) > 1 for montage in montages)


def _join_bare_electrodes(
    groups: dict[_Site, list[str]], montages: Sequence[set[str]], remarks: list[str]
) -> None:
    """C3 in some nights and C3-M2 in the others are one channel, if the user agrees."""
    for site in [site for site in groups if len(site) == 1]:
        bare = groups[site]
        forms = [s for s, group in groups.items() if labels.is_referenced_form(group[0], bare[0])]
        if len(forms) == 1 and not _meet([*bare, *groups[forms[0]]], montages):
            remarks.append(
                f'"{bare[0]}" and "{groups[forms[0]][0]}" are taken as one channel. '
                "If their references differ, separate them under [channels]."
            )
            groups[forms[0]] += groups.pop(site)


def _usual_case(word: str) -> str:
    return word.upper().replace("Z", "z").replace("FP", "Fp")
