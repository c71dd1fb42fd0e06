"""A parameter that is a range of frequencies."""

from typing import Annotated

from pydantic import AfterValidator, PositiveFloat


def _ascending(band_hz: tuple[float, float]) -> tuple[float, float]:
    if band_hz[0] >= band_hz[1]:
        raise ValueError("Give the lower frequency first, then a higher one.")
    return band_hz


Band = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]
