"""Keyword arguments as an analysis: checked as in a study, with results in place of names."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

from sleeplake._alone_result import DetectorResult
from sleeplake.core.errors import ParameterError, StudyError
from sleeplake.core.stages import UNSCORED
from sleeplake.detectors.parameters import Parameters
from sleeplake.detectors.registry import find_detector
from sleeplake.ingest.scoring import ScoringOptions
from sleeplake.ingest.study import Analysis
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.validation import validated

M = TypeVar("M", bound=BaseModel)

_OWN_KEYS = ("rate_hz", "hypnogram", "channel_names", "skip_bad_annotations")
_WITHOUT_CYCLES = {"threshold_per": "night", "cycles_only": False, "exclude_rem_periods": False}


class Arguments:
    def __init__(self, detector: str, given: Mapping[str, Any]) -> None:
        self._detector = detector
        self.upstream: dict[str, DetectorResult] = {}
        self._table = {key: self._plain(value) for key, value in given.items()}
        scoring = {k: self._table.pop(k) for k in ScoringOptions.model_fields if k in self._table}
        self.scoring_options = self._validated(ScoringOptions, scoring)

    def analysis(self, *, is_staged: bool, skip_bad: bool) -> Analysis:
        detector = find_detector(self._detector)
        table = self._table if is_staged else self._unstaged(detector.parameters)
        parameters = self._validated(detector.parameters, table)
        if not is_staged and (UNSCORED not in parameters.stages or parameters.cycle_arguments()):
            raise ParameterError(
                f"{self._detector}: stages and sleep cycles need a hypnogram. Give one, or leave "
                "those parameters out to analyse the whole signal."
            )
        if skip_bad:
            excluded = (*parameters.exclude_annotations, "BAD*")
            parameters = parameters.model_copy(update={"exclude_annotations": excluded})
        self._check_names(parameters)
        name, main_table = self._detector, detector.main_table(parameters)
        return Analysis(name, name, detector.version, parameters, main_table)

    def _unstaged(self, model: type[Parameters]) -> dict[str, Any]:
        """All time is then unscored, and lies in no cycle."""
        whole = {"stages": [UNSCORED], **_WITHOUT_CYCLES}
        return {k: v for k, v in whole.items() if k in model.model_fields} | self._table

    def _check_names(self, parameters: Parameters) -> None:
        for name in parameters.manifest_columns():
            raise ParameterError(f'{self._detector}: only a study has a column such as "{name}".')
        for name, tables in {**parameters.references(), **parameters.upstream()}.items():
            if name not in self.upstream:
                raise ParameterError(
                    f'{self._detector}: "{name}" would name an analysis or a column of a study. '
                    "Give a number instead, or the result of another detector."
                )
            if (table := self.upstream[name]._main_table) not in tables:
                raise ParameterError(
                    f"{self._detector}: the result given holds {table}, not {' or '.join(tables)}."
                )

    def _plain(self, value: Any) -> Any:
        """As TOML would give it."""
        if isinstance(value, DetectorResult):
            is_taken = value.detector in self.upstream
            name = f"{value.detector}_{len(self.upstream)}" if is_taken else value.detector
            self.upstream[name] = value
            return name
        if isinstance(value, Mapping):
            return {str(key): self._plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._plain(item) for item in value]
        return value.tolist() if hasattr(value, "tolist") else value

    def _validated(self, model: type[M], table: Mapping[str, Any]) -> M:
        try:
            also = (*_OWN_KEYS, *ScoringOptions.model_fields)
            return validated(model, table, Place(self._detector), also)
        except StudyError as error:
            raise ParameterError(str(error)) from None
