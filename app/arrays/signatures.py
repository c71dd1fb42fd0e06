"""A detector's parameters as the manual lists them, and as its function's signature and help."""

import inspect
import textwrap
import typing
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from inspect import Parameter
from types import UnionType
from typing import Annotated, Any, Literal

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from sleeplake.detectors.parameters import ANALYSIS
from sleeplake.detectors.registry import find_detector
from sleeplake.ingest.channels.settings import AMPLITUDE_LIMIT_UV

_USAGE = """
data : mne.io.Raw, or an array in µV
    One channel, or channels × samples. Times count from its first sample. Of a Raw, the EEG
    channels that are not bad are analysed.
rate_hz
    An array's sampling rate.
hypnogram
    A stage for each epoch, as in ["W", "N1", "N2"], or a scoring file. Digits need
    `stage_codes`. By default, a Raw's annotations; if it has none, all time is analysed.
channel_names
    An array's channels.
skip_bad_annotations
    Leave out the time of a Raw's BAD annotations.
amplitude_limit_uv
    Signal further than this from its baseline cannot be scalp EEG, and is unusable. Raise it
    for intracranial and animal recordings.
"""
_FURTHER = """
**parameters
    The keys for reading a scoring, such as `epoch_s` and `stage_codes`.
"""
_WIDTH = 96


@dataclass(frozen=True)
class Entry:
    name: str
    """With dots, for one within a group."""
    annotation: Any
    is_required: bool
    default: Any
    """With the default preset resolved. None for a group, whose members have their own."""
    meaning: str


def parameter_entries(
    model: type[BaseModel], defaults: dict[str, Any] | None = None, prefix: str = ""
) -> Iterator[Entry]:
    defaults = _defaults(model) if defaults is None else defaults
    for name, field in model.model_fields.items():
        parts = list(_parts(field.annotation))
        choices = [a for p in parts if typing.get_origin(p) is Literal for a in typing.get_args(p)]
        meaning = field.description or ""
        if not all(str(choice) in meaning for choice in choices):
            meaning += f" One of {', '.join(map(str, choices))}."
        groups = [part for part in parts if _is_group(part)]
        inner = defaults[name] if groups and isinstance(defaults.get(name), dict) else None
        default = None if inner is not None else defaults.get(name)
        annotation = field.rebuild_annotation()
        yield Entry(prefix + name, annotation, name not in defaults, default, meaning)
        for group in groups:
            yield from parameter_entries(group, inner, f"{prefix}{name}.")


def _defaults(model: type[BaseModel]) -> dict[str, Any]:
    try:
        return model().model_dump(mode="json")
    except ValueError:
        optional = {name: f for name, f in model.model_fields.items() if not f.is_required()}
        return to_jsonable_python(
            {n: f.get_default(call_default_factory=True) for n, f in optional.items()}
        )


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    if typing.get_origin(annotation) is not Literal:
        for argument in typing.get_args(annotation):
            yield from _parts(argument)


def _is_group(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


class _Code(str):
    """A signature shows it without quotation marks."""

    def __repr__(self) -> str:
        return str(self)


def signature_of(detector: str) -> inspect.Signature:
    def argument(
        name: str, kind: Any, annotation: str, default: Any = Parameter.empty
    ) -> Parameter:
        return Parameter(name, kind, default=default, annotation=_Code(annotation))

    placed, named = Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY
    arguments = [
        argument("data", placed, "Any"),
        argument("rate_hz", placed, "float | None", None),
        argument("hypnogram", placed, "Any", None),
        argument("channel_names", named, "str | Sequence[str] | None", None),
        argument("skip_bad_annotations", named, "bool", True),
        argument("amplitude_limit_uv", named, "float", AMPLITUDE_LIMIT_UV),
    ]
    for entry in parameter_entries(find_detector(detector).parameters):
        if entry.name.isidentifier() and entry.name not in (each.name for each in arguments):
            default = tuple(entry.default) if isinstance(entry.default, list) else entry.default
            if entry.is_required:
                default = Parameter.empty
            elif any(map(_is_group, _parts(entry.annotation))):
                default = _Code("...")
            arguments.append(argument(entry.name, named, _type_text(entry.annotation), default))
    arguments.append(argument("parameters", Parameter.VAR_KEYWORD, "Any"))
    return inspect.Signature(arguments, return_annotation=_Code("DetectorResult"))


def _type_text(annotation: Any) -> str:
    """What a caller may pass, which is more than the model keeps."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return "DetectorResult" if ANALYSIS in arguments else _type_text(arguments[0])
    if origin in (typing.Union, UnionType):
        return " | ".join(dict.fromkeys(map(_type_text, arguments)))
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin in (tuple, list) and arguments:
        item = _type_text(arguments[0])
        return f"{item} | Sequence[{item}]" if ... in arguments else f"Sequence[{item}]"
    if origin is dict or _is_group(annotation):
        return "str | Mapping[str, Any]"
    if annotation is type(None):
        return "None"
    return annotation.__name__ if annotation in (bool, int, float, str) else "Any"


def help_of(detector: str) -> str:
    method = find_detector(detector)
    lines = [_wrapped(inspect.cleandoc(method.parameters.__doc__ or detector), ""), ""]
    lines += ["Parameters", "----------", _USAGE.strip()]
    for entry in parameter_entries(method.parameters):
        default = "" if entry.default is None else f" : default {entry.default!r}"
        meaning = entry.meaning
        if "DetectorResult" in _type_text(entry.annotation):
            meaning += " In place of an analysis, pass that detector's result."
        lines += [entry.name + default, _wrapped(meaning, "    ")]
    lines.append(_FURTHER.strip())
    if method.citations:
        lines += ["", "References", "----------", *(_wrapped(str(c), "") for c in method.citations)]
    return "\n".join(lines)


def _wrapped(text: str, indent: str) -> str:
    words = " ".join(text.split())
    return textwrap.fill(words, _WIDTH, initial_indent=indent, subsequent_indent=indent)


def stub_text(detectors: Iterable[str]) -> str:
    text = (
        "# `make docs` writes this file from the detectors' parameters.\n"
        "from collections.abc import Mapping, Sequence\n"
        "from typing import Any, Literal\n\n"
        "from sleeplake.arrays.running import DetectorResult as DetectorResult\n\n"
        "NAMES: list[str]\n"
    )
    for name in detectors:
        arguments = [str(each).replace("'", '"') for each in signature_of(name).parameters.values()]
        arguments.insert(3, "*")
        listed = "".join(f"    {argument},\n" for argument in arguments)
        docstring = textwrap.indent(f'"""{help_of(name)}\n"""', "    ")
        text += f"\ndef {name}(\n{listed}) -> DetectorResult:\n{docstring}\n"
    return text
