"""The `artifacts` detector: DYNAM-O's two-band test, with flat and non-finite stretches."""

import pyarrow as pa
from pydantic import Field

from sleeplake.core.signal import Signal
from sleeplake.core.stages import STAGES
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection, Detector
from sleeplake.detectors.parameters import Parameters, Settings, Stages


class ArtifactSettings(Settings):
    high_frequency_hz: float = Field(35.0, gt=0)
    """The lower edge of the high band. The test is skipped on a channel too slow to have it."""
    high_frequency_sd: float = Field(4.5, ge=2)
    """How many standard deviations, either way, make that band's envelope an artifact."""
    broadband_hz: float = Field(0.1, ge=0.01)
    """The lower edge of the broad band."""
    broadband_sd: float = Field(4.5, ge=2)
    """How many standard deviations, either way, make that band's envelope an artifact."""
    smoothing_s: float = Field(2.0, gt=0, le=60)
    """The length of the moving mean over each envelope."""
    trend_s: float = Field(300.0, ge=10, le=86400)
    """The length of the moving median that is taken from each envelope's logarithm."""
    outlier_sd: float = Field(10.0, ge=2)
    """Samples this many standard deviations from the channel's mean are artifacts."""
    flat_s: float = Field(1.0, gt=0)
    """Identical samples for this long are an artifact."""


class ArtifactParameters(ArtifactSettings, Parameters):
    """DYNAM-O's artifact detector. Other analyses leave its result out with `exclude`."""

    stages: Stages = STAGES
    """The stages to search, and to take means and deviations from. By default all time."""
    skip_flagged: bool = False
    """Leave out epochs that the scoring flags as artifact or arousal."""
    padding_s: float = Field(0.0, ge=0)
    """Lengthen each artifact by this much at both ends."""


def detect(signal: Signal, context: Context, params: ArtifactParameters) -> Detection:
    from sleeplake.detectors.dynamo.artifact_search import find_artifacts

    # Unlike other detectors' coverage, this includes unusable signal: finding it is the point.
    staged = context.hypnogram.spans(params.stages, skip_flagged=params.skip_flagged)
    searched = (staged & signal.recorded) - context.excluded(signal.name, params)
    found = find_artifacts(signal, searched, params)
    spans = found.spans.padded(params.padding_s, params.padding_s) & searched
    flags = {name: part.overlaps(spans.starts, spans.ends) for name, part in found.by_test.items()}
    rows = pa.table({"onset_s": spans.starts, "duration_s": spans.durations_s, **flags})
    return Detection({"artifacts": rows}, searched, {"rate_hz": signal.rate_hz}, found.findings)


DETECTOR = Detector(version=1, parameters=ArtifactParameters, table="artifacts", detect=detect)
