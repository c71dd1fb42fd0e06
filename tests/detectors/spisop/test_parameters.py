import pytest

from sleeplake.core.errors import ParameterError
from sleeplake.detectors.spisop_spindles import PRESETS
from support.spisop import SLOW, SPECTRA, SPINDLES, as_signal, noise, parameters, run


@pytest.mark.parametrize(
    ("detector", "values", "remedy"),
    [
        (SPINDLES, {"center_hz": 40}, r"raise resample_hz \(at least 123 Hz\)"),
        (SPINDLES, {"center_hz": "peaks", "center_fallback_hz": 40}, "above a third"),
        (SPINDLES, {"center_hz": 2}, "leaves no band"),
        (SPINDLES, {"min_duration_s": 4}, "must be below max_duration_s"),
        (SPINDLES, {"min_amplitude_uv": 300, "preset": "moelle"}, "below max_amplitude_uv"),
        (SPINDLES, {"pre_high_pass_hz": 13}, "below the band's low edge"),
        (SPINDLES, {"filter": "butterworth", "filter_order": 400}, "12 or less"),
        (SPINDLES, {"preset": "lacourse"}, "ferrarelli"),
        (SLOW, {"min_hz": 2}, "must be below max_hz"),
        (SLOW, {"max_hz": 4}, "Raise low_pass_hz"),
        (SLOW, {"high_pass_hz": 2}, "must be below max_hz"),
        (SLOW, {"low_pass_hz": 35}, "Lower low_pass_hz"),
        (SLOW, {"center_hz": 0.8, "max_hz": 1.25}, "replaces min_hz and max_hz"),
        (SLOW, {"center_hz": 0.3}, "band_below_hz"),
        (SLOW, {"center_column": "hz"}, "stand in for center_hz"),
        (SLOW, {"max_trough_uv": 15}, "less than or equal to 0"),
        (SPECTRA, {"max_hz": 45}, "Lower max_hz"),
        (SPECTRA, {"min_hz": 0.1}, "Raise segment_s to 10"),
        (SPECTRA, {"min_hz": 0.5, "pre_high_pass_hz": 0.3}, r"Lower pre_high_pass_hz to 0\.25"),
        (SPECTRA, {"segment_s": 0.01}, "must be below max_hz"),
        (SPECTRA, {"method": "multitaper", "smoothing_hz": 0.1}, r"Raise smoothing_hz to 0\.2"),
        (SPECTRA, {"smoothing_hz": 1}, "needs method"),
        (SPECTRA, {"method": "multitaper", "hann_proportion": 0.5}, "needs method"),
    ],
)
def test_parameters_that_cannot_work_are_refused_with_the_remedy(detector, values, remedy):
    with pytest.raises(ValueError, match=remedy):
        parameters(detector, **values)


@pytest.mark.parametrize(
    ("detector", "values"), [(SPINDLES, {}), (SLOW, {}), (SPECTRA, {"max_hz": 30})]
)
def test_a_channel_too_slow_for_the_band_is_refused(detector, values):
    with pytest.raises(ParameterError, match=r"third of the analysis rate, 10 Hz.*faster channel"):
        run(detector, as_signal(noise(60, rate_hz=10), 10.0), **values)


@pytest.mark.parametrize(
    ("detector", "values"),
    [
        *((SPINDLES, {"preset": preset}) for preset in PRESETS),
        (SPINDLES, {"center_hz": "peaks", "threshold_uv": "level"}),
        (SLOW, {"center_hz": 1}),
        (SPECTRA, {"method": "multitaper"}),
    ],
)
def test_stored_parameters_validate_back_to_the_same(detector, values):
    params = parameters(detector, **values)
    assert parameters(detector, **params.model_dump(mode="json")) == params


def test_a_value_beside_a_preset_overrules_it():
    params = parameters(SPINDLES, preset="andrillon", max_duration_s=3)
    assert (params.max_duration_s, params.merge_gap_s) == (3, 1)
