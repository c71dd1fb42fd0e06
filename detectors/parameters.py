"""What the parameters of every detector have in common."""

from typing import Annotated, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo

from sleeplake.core.stages import stage_selection

ROLE, ANALYSIS = "a channel's role", "an analysis"


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Stages = Annotated[Names, Field(min_length=1), AfterValidator(stage_selection)]
ChannelRole = Annotated[str, ROLE]
"""A parameter that names a channel, whose signal the detector then finds in `context.roles`."""
AnalysisName = Annotated[str, ANALYSIS]
"""A parameter that names another analysis. An array function takes that one's result instead."""


class Settings(BaseModel):
    """A group of parameters: immutable, finite, and strict about unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Parameters(Settings):
    """An analysis's parameters. Each field's docstring is its entry in the manual.

    `model_dump(mode="json")` is stored, and keys the results. It must therefore hold every value
    that matters, presets resolved, and validate back to an equal object.
    """

    channels: Names | None = None
    """The channels to analyse. By default, all of the study's."""
    stages: Stages = ("N2", "N3")
    """The stages to analyse. S3 and S4 narrow N3 where the scoring tells them apart."""
    skip_flagged: bool = True
    """Leave out epochs that the scoring flags as artifact or arousal."""
    exclude: Annotated[tuple[AnalysisName, ...], BeforeValidator(_listed)] = ()
    """Analyses, such as one of `artifacts`, whose events' time is left out."""
    exclude_annotations: Names = ()
    """Labels or categories of scored events whose time is left out. `*` and `?` are wildcards."""
    exclude_across_channels: bool = False
    """Leave excluded events out of every channel, and not only the one on which they lie."""


def role_channels(params: Parameters) -> dict[str, str]:
    """The channel that fills each of the parameters' roles, where one is given."""
    return {
        name: channel
        for name, field in type(params).model_fields.items()
        if _is_role(field.rebuild_annotation()) and (channel := getattr(params, name)) is not None
    }


def _is_role(annotation: object) -> bool:
    return annotation == ROLE or any(map(_is_role, get_args(annotation)))


def field_fault(field: FieldInfo) -> str | None:
    """Why a parameter cannot be as it is declared. Results are keyed on the dumped values."""

    def origins(annotation: object) -> list[object]:
        inner = (kind for part in get_args(annotation) for kind in origins(part))
        return [get_origin(annotation) or annotation, *inner]

    kinds = origins(field.annotation)
    if field.exclude:
        return "is left out of dumps, so a change of it would go unseen. Remove exclude=True."
    if set in kinds or frozenset in kinds:
        return "is a set, whose order differs from run to run. Make it a tuple."
    if _is_role(field.annotation) and any(kind in kinds for kind in (tuple, list, dict)):
        return "holds several roles. Give each role a parameter of its own."
    return None
