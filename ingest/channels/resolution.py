"""Decide, from headers alone, how each of the study's channels is read from one file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sleeplake.core.findings import Finding
from sleeplake.ingest.channels import labels
from sleeplake.ingest.channels.derivation import Derivation, Term
from sleeplake.ingest.channels.matching import Candidates, UnresolvedError, Weights, is_label
from sleeplake.ingest.channels.montage import (
    absent_targets,
    as_recorded,
    rereferenced,
    with_montage,
    with_reference,
)
from sleeplake.ingest.channels.options import ChannelOptions
from sleeplake.ingest.channels.plan import ChannelPlan
from sleeplake.ingest.channels.recipes import Labels, Recipe
from sleeplake.ingest.channels.settings import declared_unit, idle_settings, inverts
from sleeplake.ingest.signals import ChannelHeader
from sleeplake.ingest.signals.units import parse_unit


@dataclass(frozen=True)
class Resolution:
    """Each of the study's channels is in exactly one of the three mappings."""

    derivations: Mapping[str, Derivation] = field(default_factory=dict)
    missing: Mapping[str, Finding] = field(default_factory=dict)
    rejected: Mapping[str, Finding] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    """Further findings, apart from those in `missing` and `rejected`."""

    def study_name(self, label: str) -> str | None:
        """The one channel of the study that a label, as in a scoring file, stands for."""
        if label in self.derivations:
            return label
        known = [(name, text) for name, one in self.derivations.items() for text in _labels(one)]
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
    recorded = as_recorded(headers)
    candidates = with_montage(rereferenced(recorded, plan.rereference), plan.montage)
    by_index = {header.index: header for header in headers}
    recipes = _recipes(plan, candidates)
    derivations: dict[str, Derivation] = {}
    missing: dict[str, Finding] = {}
    rejected: dict[str, Finding] = {}
    findings = absent_targets(recorded, plan.rereference)
    for name, recipe in recipes.items():
        try:
            weights = recipe.weights(candidates)
            if plan.reference:
                weights = with_reference(weights, plan.reference, recorded)
            if not weights and name not in plan.named:
                continue  # It is its own reference, and nobody asked for it by name.
            terms = _terms(name, weights, by_index, options)
        except UnresolvedError as error:
            verdict = "is missing" if error.is_absence else "is not used"
            finding = Finding(error.code, f'Channel "{name}" {verdict}: {error}', channel=name)
            (missing if error.is_absence else rejected)[name] = finding
        else:
            derivations[name] = Derivation(name, terms, inverts(options, name, terms, recipes))
            findings += _remarks(derivations[name], recipe, candidates, by_index)
    if not recipes:
        findings.append(_nothing_chosen(plan, headers))
    findings += idle_settings(options, list(recipes), derivations, headers)
    return Resolution(derivations, missing, rejected, tuple(findings))


def _recipes(plan: ChannelPlan, candidates: Candidates) -> dict[str, Recipe]:
    if not plan.include:
        return dict(plan.named)
    included = [one.label for one in candidates.select(plan.include) if one.label]
    plain = [text for text in plan.include if is_label(text) and not text.startswith("-")]
    included += [text for text in plain if not candidates.matching(text)]
    return {**{label: Labels((label,)) for label in included}, **plan.named}


def _terms(
    name: str, weights: Weights, headers: Mapping[int, ChannelHeader], options: ChannelOptions
) -> tuple[Term, ...]:
    if not weights:
        reason = "its terms cancel out, which leaves zero. Give it another reference."
        raise UnresolvedError("channel_cancels", reason)
    return tuple(_term(name, headers[index], weight, options) for index, weight in weights.items())


def _term(name: str, header: ChannelHeader, weight: float, options: ChannelOptions) -> Term:
    if header.problem:
        reason = f'the header of "{header.label}" is damaged: {header.problem}. Export it again.'
        raise UnresolvedError("channel_damaged", reason)
    unit = parse_unit(declared_unit(options, name, header.label) or header.unit)
    if unit is None:
        has = f'the unit "{header.unit}", which is not a potential' if header.unit else "no unit"
        reason = (
            f'"{header.label}" has {has}. Say what it is under [[recordings]]: unit = "uV", "mV" '
            f'or "V" for all channels, or unit = {{ "{header.label}" = "uV" }} for this one.'
        )
        raise UnresolvedError("unknown_unit", reason)
    return Term(header.index, header.label, weight, *unit, header.rate_hz)


def _labels(derivation: Derivation) -> list[str]:
    """Its name, and the label of its active electrode if it has just one."""
    active = [term.label for term in derivation.terms if term.weight > 0]
    return [derivation.name, *(active if len(active) == 1 else [])]


def _remarks(
    derivation: Derivation,
    recipe: Recipe,
    candidates: Candidates,
    headers: Mapping[int, ChannelHeader],
) -> Iterator[Finding]:
    name, terms = derivation.name, derivation.terms
    if isinstance(recipe, Labels) and not any(map(candidates.matching, recipe.aliases)):
        message = (
            f'Channel "{name}" is read from "{derivation.source}", its only form in the file. '
            "If that reference is the one you want, list this label under [channels]."
        )
        yield Finding("reference_assumed", message, channel=name)
    for term in terms:
        if (stated := parse_unit(headers[term.index].unit)) and stated[0] != term.unit:
            message = f'"{term.label}" is read as {term.unit}, as `unit` says, not as {stated[0]}.'
            yield Finding("unit_overridden", message, "info", name)
    if slower := [f'"{term.label}"' for term in terms if term.rate_hz < derivation.rate_hz]:
        message = f'For "{name}", {", ".join(slower)} is resampled to {derivation.rate_hz:g} Hz.'
        yield Finding("mixed_rates", message, "info", name)


def _nothing_chosen(plan: ChannelPlan, headers: Sequence[ChannelHeader]) -> Finding:
    listed = ", ".join(f'"{header.label}"' for header in headers[:40]) or "none"
    message = (
        f"No channel is recognised as {' or '.join(plan.include)}. Name the ones to analyse under "
        f"[channels]. The file has: {listed}{', ...' if len(headers) > 40 else '.'}"
    )
    return Finding("no_channels", message)
