"""Which channels `unit` and `invert` apply to."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from sleeplake.core.errors import suggest
from sleeplake.core.findings import Finding
from sleeplake.ingest.channels import labels
from sleeplake.ingest.channels.derivation import Derivation, Term
from sleeplake.ingest.channels.options import ChannelOptions
from sleeplake.ingest.signals import ChannelHeader


def declared_unit(options: ChannelOptions, name: str, label: str) -> str | None:
    if not isinstance(options.unit, tuple):
        return options.unit
    for matches in (str.__eq__, _means):
        for wanted in (label, name):
            for channel, unit in options.unit:
                if matches(channel, wanted):
                    return unit
    return None


def inverts(
    options: ChannelOptions, name: str, terms: Sequence[Term], study: Collection[str]
) -> bool:
    """A listed text means the study's channel of that name, and only otherwise a file's label."""
    if isinstance(options.invert, bool):
        return options.invert
    own = [name, terms[0].label] if len(terms) == 1 else [name]
    return any(
        text == name if text in study else any(_means(text, label) for label in own)
        for text in options.invert
    )


def _means(text: str, label: str) -> bool:
    return labels.sites(text) == labels.sites(label) or labels.is_referenced_form(label, text)


def idle_settings(
    options: ChannelOptions,
    names: Sequence[str],
    derivations: Mapping[str, Derivation],
    headers: Sequence[ChannelHeader],
) -> Iterator[Finding]:
    """A misspelt channel under `invert` or `unit` would otherwise be ignored in silence."""
    sole_sources = [one.terms[0].label for one in derivations.values() if len(one.terms) == 1]
    listed = {
        "invert": (() if isinstance(options.invert, bool) else options.invert, sole_sources),
        "unit": (
            tuple(dict(options.unit)) if isinstance(options.unit, tuple) else (),
            [header.label for header in headers],
        ),
    }
    for setting, (texts, also_known) in listed.items():
        for text in texts:
            if not any(_means(text, label) for label in (*names, *also_known)):
                message = f'`{setting}` lists "{text}", which is no channel. {suggest(text, names)}'
                yield Finding("setting_without_channel", message)
