# `make docs` writes this file from the detectors' parameters.
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from sleeplake.arrays.running import DetectorResult as DetectorResult

NAMES: list[str]

def artifacts(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("W", "N1", "N2", "N3", "R", "MT", "?"),
    skip_flagged: bool = False,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    high_frequency_hz: float = 35.0,
    high_frequency_sd: float = 4.5,
    broadband_hz: float = 0.1,
    broadband_sd: float = 4.5,
    smoothing_s: float = 2.0,
    trend_s: float = 300.0,
    outlier_sd: float = 10.0,
    flat_s: float = 1.0,
    padding_s: float = 0.0,
    **parameters: Any,
) -> DetectorResult:
    """DYNAM-O's artifact detector. Other analyses leave its result out with `exclude`.

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['W', 'N1', 'N2', 'N3', 'R', 'MT', '?']
        The stages to search, and to take means and deviations from. By default all time.
    skip_flagged : default False
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    high_frequency_hz : default 35.0
        The lower edge of the high band. The test is skipped on a channel too slow to have it.
    high_frequency_sd : default 4.5
        How many standard deviations, either way, make that band's envelope an artifact.
    broadband_hz : default 0.1
        The lower edge of the broad band.
    broadband_sd : default 4.5
        How many standard deviations, either way, make that band's envelope an artifact.
    smoothing_s : default 2.0
        The length of the moving mean over each envelope.
    trend_s : default 300.0
        The length of the moving median that is taken from each envelope's logarithm.
    outlier_sd : default 10.0
        Samples this many standard deviations from the channel's mean are artifacts.
    flat_s : default 1.0
        Identical samples for this long are an artifact.
    padding_s : default 0.0
        Lengthen each artifact by this much at both ends.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.

    References
    ----------
    Stokes PA et al. (2023). Transient oscillation dynamics during sleep provide a robust basis for
    electroencephalographic phenotyping and biomarker identification. Sleep 46:zsac223.
    doi:10.1093/sleep/zsac223
    """

def frequency_peaks(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("N2", "N3"),
    skip_flagged: bool = True,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    pool_channels: bool = False,
    slow_spindle_hz: Sequence[float] = (9.0, 12.0),
    fast_spindle_hz: Sequence[float] = (12.0, 16.0),
    slow_oscillation_hz: Sequence[float] = (0.5, 1.5),
    segment_s: float = 10.0,
    overlap: float = 0.5,
    smoothing_hz: float = 1.0,
    min_prominence_db: float = 1.0,
    min_separation_hz: float = 1.0,
    outlier_db: float = 10.0,
    **parameters: Any,
) -> DetectorResult:
    """The slow-spindle, fast-spindle and slow-oscillation peaks of a night's mean spectrum.

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['N2', 'N3']
        The stages to analyse. S3 and S4 narrow N3 where the scoring tells them apart.
    skip_flagged : default True
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    pool_channels : default False
        Average the chosen channels' spectra, and store one answer under the channel `pooled`.
    slow_spindle_hz : default [9.0, 12.0]
        The range in which the slow-spindle peak is sought.
    fast_spindle_hz : default [12.0, 16.0]
        The range in which the fast-spindle peak is sought.
    slow_oscillation_hz : default [0.5, 1.5]
        The range in which the slow-oscillation peak is sought.
    segment_s : default 10.0
        The length of the segments whose spectra are averaged. Its inverse is the resolution.
    overlap : default 0.5
        The share of a segment that the next one repeats.
    smoothing_hz : default 1.0
        The full width of the Hann window that smooths the spectrum in the spindle ranges.
    min_prominence_db : default 1.0
        How far a clear peak must rise above both the trend and the dips beside it.
    min_separation_hz : default 1.0
        Of a slow and a fast spindle peak that are closer than this, only the higher is clear.
    outlier_db : default 10.0
        Leave out segments whose broadband level exceeds the median by more than this.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.
    """

def martin_spindles(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("N2", "N3"),
    skip_flagged: bool = True,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    percentile: float = 95.0,
    threshold_per: Literal["cycle", "night"] = "cycle",
    cycles_only: bool = True,
    exclude_rem_periods: bool = True,
    exclude_nrem_periods: bool = False,
    cycles: str | Mapping[str, Any] = ...,
    min_duration_s: float = 0.5,
    max_duration_s: float = 2.5,
    refine_edges: bool = True,
    **parameters: Any,
) -> DetectorResult:
    """Spindles as runs of 0.25 s windows whose 11.1–14.9 Hz RMS exceeds a percentile.

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['N2', 'N3']
        The stages to analyse. S3 and S4 narrow N3 where the scoring tells them apart.
    skip_flagged : default True
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    percentile : default 95.0
        The percentile of the windows' RMS that is the threshold.
    threshold_per : default 'cycle'
        Whether each sleep cycle has its own threshold, or the night has one.
    cycles_only : default True
        Analyse only time within sleep cycles.
    exclude_rem_periods : default True
        Leave out the cycles' REM periods, with any NREM epochs inside them.
    exclude_nrem_periods : default False
        Leave out the cycles' NREM periods.
    cycles
        How cycles are found: a rule's name, or a table of the `sleep_cycles` report's parameters.
    cycles.rule : default 'aeschbach'
        The preset of the limits. One of aeschbach, feinberg, minimum.
    cycles.n1_is_sleep
        Whether N1 can start a NREM period and end the last cycle.
    cycles.rem_gap_min
        The time without R that closes a REM period.
    cycles.first_nrem_min
        The shortest NREM period of a complete first cycle.
    cycles.later_nrem_min
        The shortest NREM period of a complete later cycle.
    cycles.closing_nrem_min
        The NREM sleep that must follow the last REM period for its cycle to be complete.
    cycles.first_rem_min
        The shortest first REM period.
    cycles.middle_rem_min
        The shortest middle REM period.
    cycles.last_rem_min
        The shortest last REM period.
    cycles.extend_rem
        Whether a REM period lasts until the next cycle starts.
    cycles.drop_incomplete_first : default False
        Leave out an incomplete first cycle, and incomplete middle ones.
    cycles.drop_incomplete_middle : default False
        Leave out incomplete middle cycles.
    cycles.drop_incomplete_last : default False
        Leave out the cycles that the end of sleep cuts short, and incomplete middle ones.
    min_duration_s : default 0.5
        The shortest spindle kept.
    max_duration_s : default 2.5
        The longest spindle kept.
    refine_edges : default True
        Move each edge outward from the window grid, for as long as the RMS reaches the threshold.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.

    References
    ----------
    Martin N et al. (2013). Topography of age-related changes in sleep spindles. Neurobiol Aging
    34:468–476. doi:10.1016/j.neurobiolaging.2012.05.020
    """

def non_events(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("W", "N1", "N2", "N3", "R", "MT", "?"),
    skip_flagged: bool = False,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    of: DetectorResult,
    seed: int = 135632,
    stage_resolution: Literal["stage", "rk_stage", "nrem", "none"] = "stage",
    anchor: Literal["trough", "peak", "onset", "center", "end"] = "trough",
    before_s: float = 1.5,
    after_s: float = 1.5,
    gap_before_s: float = 0.5,
    gap_after_s: float = 0.5,
    avoid_other_channels: bool = False,
    search_sd_s: float = 40.0,
    search_step_s: float = 20.0,
    tries_per_step: int = 1000,
    max_tries: int = 10000,
    **parameters: Any,
) -> DetectorResult:
    """For each event, a random time nearby in the same stage that is clear of events.

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['W', 'N1', 'N2', 'N3', 'R', 'MT', '?']
        Match only events in these stages, and search only there. By default, all that `of` has.
    skip_flagged : default False
        Leave out epochs flagged as artifact or arousal, even if `of` analysed them.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    of
        The analysis whose events are matched. Non-events lie in the time that it analysed. In place
        of an analysis, pass that detector's result.
    seed : default 135632
        The same seed gives a night the same non-events, whatever else is in the study.
    stage_resolution : default 'stage'
        What counts as the same stage: `rk_stage` tells S3 from S4, and `nrem` pools N1 to N3. One
        of stage, rk_stage, nrem, none.
    anchor : default 'trough'
        The point that is an event's time. An event without that landmark uses its centre. One of
        trough, peak, onset, center, end.
    before_s : default 1.5
        How long before its time the window of an event, and of a non-event, begins.
    after_s : default 1.5
        How long after its time that window ends.
    gap_before_s : default 0.5
        The time before every event's window that no non-event's window may touch.
    gap_after_s : default 0.5
        The time after every event's window that no non-event's window may touch.
    avoid_other_channels : default False
        Keep clear of the events that `of` has on any channel.
    search_sd_s : default 40.0
        The standard deviation of the normal distribution of tries around the event.
    search_step_s : default 20.0
        What is added to that standard deviation after each round of tries.
    tries_per_step : default 1000
        The tries in a round.
    max_tries : default 10000
        The tries after which a non-event may overlap another.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.
    """

def quality(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("W", "N1", "N2", "N3", "R", "MT", "?"),
    skip_flagged: bool = False,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    whole_epochs: bool = False,
    padding_s: float = 0.5,
    muscle_hz: Sequence[float] = (25.0, 45.0),
    muscle_factor: float = 12.0,
    lasting_muscle_factor: float = 6.0,
    beta_factor: float = 20.0,
    transient_factor: float = 50.0,
    amplitude_factor: float = 8.0,
    sweat_factor: float = 4.0,
    mains_factor: float = 10.0,
    weak_factor: float = 50.0,
    fading_factor: float = 8.0,
    **parameters: Any,
) -> DetectorResult:
    """Each epoch's quality, and its artifacts. Other analyses leave them out with `exclude`.

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['W', 'N1', 'N2', 'N3', 'R', 'MT', '?']
        The stages to judge. By default all time.
    skip_flagged : default False
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    whole_epochs : default False
        Take all of a flagged epoch for artifact, and not only its bad seconds.
    padding_s : default 0.5
        Lengthen each artifact by this much at both ends.
    muscle_hz : default [25.0, 45.0]
        The band in which muscle, spikes and the steps of pops show.
    muscle_factor : default 12.0
        `muscle`: a window's power in that band is this many times the stage's lower quartile.
    lasting_muscle_factor : default 6.0
        `muscle`: or it is this many times that for half of 11 s.
    beta_factor : default 20.0
        `muscle`: or its power from 18 to 25 Hz is this many times the stage's median.
    transient_factor : default 50.0
        `transient`: its power from 5 to 20 Hz is this many times the stage's median.
    amplitude_factor : default 8.0
        `amplitude`: from lowest to highest, it is this many times the stage's upper quartile.
    sweat_factor : default 4.0
        `sweat`: over 11 s, waves below 0.4 Hz are this many times the stage's median in size, and
        outweigh the faster ones.
    mains_factor : default 10.0
        `mains`: hum has this many times the stage's median power, and more than its EEG.
    weak_factor : default 50.0
        `weak`: over 11 s, the power from 0.5 to 20 Hz is the stage's median divided by this.
    fading_factor : default 8.0
        `weak`: or, over two minutes of sleep, the power from 5 to 20 Hz is that of the stage's
        stronger minutes divided by this.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.
    """

def spectra(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("N2", "N3"),
    skip_flagged: bool = True,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    average_channels: bool = False,
    mains_hz: float = 50.0,
    resample_hz: float = 100.0,
    pre_high_pass_hz: float = 0.1,
    high_pass_order: int = 4,
    high_pass_passes: Literal[1, 2] = 2,
    method: Literal["welch", "multitaper"] = "welch",
    segment_s: float = 5.0,
    overlap: float = 0.9,
    hann_proportion: float = 1.0,
    smoothing_hz: float | None = None,
    min_hz: float | None = None,
    max_hz: float | None = None,
    **parameters: Any,
) -> DetectorResult:
    """Power spectra: the mean over tapered segments, for each epoch.

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['N2', 'N3']
        The stages to analyse. S3 and S4 narrow N3 where the scoring tells them apart.
    skip_flagged : default True
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    average_channels : default False
        Analyse the channels' mean, as one channel named `mean`, in the time usable in them all.
    mains_hz : default 50.0
        Subtract a steady sine wave of this frequency, and of twice and three times it. 0: none.
    resample_hz : default 100.0
        The rate to analyse at. A channel over 1% slower keeps its own, and with 0 every one does.
    pre_high_pass_hz : default 0.1
        The high-pass filter that takes out drift. 0: none.
    high_pass_order : default 4
        The order of every high-pass filter. They are Butterworth filters.
    high_pass_passes : default 2
        2 runs high-pass filters forward and backward. 1 runs them forward, which shifts phase.
    method : default 'welch'
        One Hann taper, or several Slepian (DPSS) tapers. One of welch, multitaper.
    segment_s : default 5.0
        A segment's length, at most an epoch's. Frequencies lie 1 / this apart.
    overlap : default 0.9
        The share of a segment that the next one repeats.
    hann_proportion : default 1.0
        `welch`: the share of a segment that is tapered, half at each end. 0 is a rectangle.
    smoothing_hz
        `multitaper`: smooth this far to each side, with ⌊2 × segment_s × this⌋ − 1 tapers. By
        default 2 / `segment_s`, which gives three.
    min_hz
        The lowest frequency stored. By default 1 / `segment_s` or twice `pre_high_pass_hz`,
        whichever is higher.
    max_hz
        The highest frequency stored. By default, and at most, a third of the analysis rate.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.

    References
    ----------
    Welch P (1967). The use of the fast Fourier transform for the estimation of power spectra: a
    method based on time averaging over short, modified periodograms. IEEE Trans Audio Electroacoust
    15:70–73.
    """

def spectrogram(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("W", "N1", "N2", "N3", "R", "MT", "?"),
    skip_flagged: bool = False,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    preset: Literal["night", "ultradian", "micro_event"] = "night",
    window_s: float = 30.0,
    step_s: float = 5.0,
    method: Literal["multitaper", "hann", "periodogram"] = "multitaper",
    resolution_hz: float | None = 1.0,
    time_half_bandwidth: float | None = None,
    tapers: int | None = None,
    weighting: Literal["unity", "eigenvalue", "adaptive"] = "unity",
    detrend: Literal["linear", "constant", "none"] = "linear",
    min_hz: float = 0.0,
    max_hz: float = 30.0,
    frequency_step_hz: float | None = None,
    fft_length: int | None = None,
    median: bool = False,
    **parameters: Any,
) -> DetectorResult:
    """Multitaper spectrograms (Prerau et al. 2017).

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['W', 'N1', 'N2', 'N3', 'R', 'MT', '?']
        The stages to analyse; by default all time. A window must lie wholly within them.
    skip_flagged : default False
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    preset : default 'night'
        The time scale, which sets window, step and resolution: `night` 30 s, 5 s, 1 Hz; `ultradian`
        6 s, 0.25 s, 1 Hz; `micro_event` 2.5 s, 0.05 s, 4 Hz. Each can be overridden.
    window_s : default 30.0
        The length N of a window: the time over which the signal is taken to be stationary.
    step_s : default 5.0
        The time from one window to the next.
    method : default 'multitaper'
        Slepian tapers; or, for comparison, a single Hann or rectangular taper. One of multitaper,
        hann, periodogram.
    resolution_hz : default 1.0
        The width Δf of the main lobe. By default the preset's.
    time_half_bandwidth
        TW, in place of `resolution_hz`. By default N·Δf/2.
    tapers
        The number of tapers. By default ⌊2·TW⌋ − 1.
    weighting : default 'unity'
        How the tapers' spectra are averaged: equally, by eigenvalue, or adaptively. One of unity,
        eigenvalue, adaptive.
    detrend : default 'linear'
        What is removed from each window: a straight line, its mean, or nothing. One of linear,
        constant, none.
    min_hz : default 0.0
        The lowest frequency kept.
    max_hz : default 30.0
        The highest frequency kept, if the channel's rate allows. Raise it for EMG.
    frequency_step_hz
        The distance between frequencies, the same at every sampling rate. By default a quarter of
        the resolution (1/N with a single taper), and at most 0.25 Hz.
    fft_length
        In place of `frequency_step_hz`: space the frequencies by the sampling rate over this.
    median : default False
        Store only the median over `channels`, as the channel `median`.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.

    References
    ----------
    Prerau MJ, Brown RE, Bianchi MT, Ellenbogen JM, Purdon PL (2017). Sleep neurophysiological
    dynamics through the lens of multitaper spectral analysis. Physiology 32:60–92.
    doi:10.1152/physiol.00062.2015
    """

def spisop_slow_oscillations(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("N2", "N3"),
    skip_flagged: bool = True,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    average_channels: bool = False,
    mains_hz: float = 50.0,
    resample_hz: float = 100.0,
    pre_high_pass_hz: float = 0.2,
    high_pass_order: int = 4,
    high_pass_passes: Literal[1, 2] = 2,
    filter: Literal["equiripple", "hamming", "butterworth"] = "equiripple",
    filter_order: int | None = None,
    filter_passes: Literal[1, 2] = 2,
    transition_hz: float = 1.25,
    ripple_db: float = 0.001,
    attenuation_db: float = 100.0,
    compensate_passes: bool = False,
    center_hz: float | DetectorResult | None = None,
    center_column: str | None = None,
    center_channel: str | None = None,
    center_fallback_hz: float | None = None,
    min_hz: float = 0.5,
    max_hz: float = 1.11,
    band_below_hz: float = 0.3,
    band_above_hz: float = 0.3,
    high_pass_hz: float = 0.3,
    low_pass_hz: float = 3.5,
    min_amplitude_uv: float = 0.0,
    max_amplitude_uv: float | None = None,
    min_peak_uv: float = 0.0,
    max_trough_uv: float = 0.0,
    amplitude_factor: float = 1.25,
    trough_factor: float = 1.25,
    **parameters: Any,
) -> DetectorResult:
    """Slow oscillations: the larger waves between downward zero crossings.

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['N2', 'N3']
        The stages to analyse. S3 and S4 narrow N3 where the scoring tells them apart.
    skip_flagged : default True
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    average_channels : default False
        Analyse the channels' mean, as one channel named `mean`, in the time usable in them all.
    mains_hz : default 50.0
        Subtract a steady sine wave of this frequency, and of twice and three times it. 0: none.
    resample_hz : default 100.0
        The rate to analyse at. A channel over 1% slower keeps its own, and with 0 every one does.
    pre_high_pass_hz : default 0.2
        The first high-pass filter. 0: none.
    high_pass_order : default 4
        The order of every high-pass filter. They are Butterworth filters.
    high_pass_passes : default 2
        2 runs high-pass filters forward and backward. 1 runs them forward, which shifts phase.
    filter : default 'equiripple'
        The band-pass or low-pass filter. Its edges are where the pass band ends (`equiripple`), or
        where one pass takes 6 dB (`hamming`) or 3 dB (`butterworth`).
    filter_order
        By default the least that meets `ripple_db` and `attenuation_db` (`equiripple`), three
        periods of the lowest edge (`hamming`), or 4 (`butterworth`). FIR orders are made even.
    filter_passes : default 2
        2 filters forward and backward. With 1, an FIR filter's delay is taken out, but a
        Butterworth filter shifts phase.
    transition_hz : default 1.25
        `equiripple`: the distance from each edge outward to its stop band.
    ripple_db : default 0.001
        `equiripple`: the most ripple in the pass band, in one pass.
    attenuation_db : default 100.0
        `equiripple`: the least attenuation in the stop bands, in one pass.
    compensate_passes : default False
        `equiripple`: take `ripple_db` and `attenuation_db` as those of all passes together.
    center_hz
        Set the two limits around a centre instead: a number, a manifest column or a
        `frequency_peaks` analysis. In place of an analysis, pass that detector's result.
    center_column
        A manifest column that overrules `center_hz` for the nights whose cell is filled.
    center_channel
        The channel whose peak in `frequency_peaks` serves all. By default each takes its own, or
        the pooled one.
    center_fallback_hz
        The centre for a night without a clear peak, or with an empty cell. By default no clear peak
        gives 13.3 (fast spindles), 10.5 (slow) or 0.8 Hz, and an empty cell is refused.
    min_hz : default 0.5
        A wave lasts at most 1 / this.
    max_hz : default 1.11
        A wave lasts at least 1 / this.
    band_below_hz : default 0.3
        With a centre: how far the lower limit lies below it.
    band_above_hz : default 0.3
        With a centre: how far the upper limit lies above it.
    high_pass_hz : default 0.3
        The second high-pass filter. 0: none.
    low_pass_hz : default 3.5
        The low-pass filter's edge.
    min_amplitude_uv : default 0.0
        Gate: the least amplitude from trough to peak. Waves that fail a gate count in no mean.
    max_amplitude_uv
        Gate: the greatest amplitude. By default there is no limit.
    min_peak_uv : default 0.0
        Gate: the peak must be at least this, such as 10.
    max_trough_uv : default 0.0
        Gate: the trough must be at or below this, such as -15.
    amplitude_factor : default 1.25
        Keep waves whose amplitude is at least this × the mean of the channel's gated waves.
    trough_factor : default 1.25
        Keep waves whose trough is at least this × as deep as the mean of those waves.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.

    References
    ----------
    Mölle M, Marshall L, Gais S, Born J (2002). Grouping of spindle activity during slow
    oscillations in human non-rapid eye movement sleep. J Neurosci 22:10941–10947.
    doi:10.1523/JNEUROSCI.22-24-10941.2002
    Ngo HV, Martinetz T, Born J, Mölle M (2013). Auditory closed-loop stimulation of the sleep slow
    oscillation enhances memory. Neuron 78:545–553. doi:10.1016/j.neuron.2013.03.006
    """

def spisop_spindles(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("N2", "N3"),
    skip_flagged: bool = True,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    average_channels: bool = False,
    mains_hz: float = 50.0,
    resample_hz: float = 100.0,
    pre_high_pass_hz: float = 0.5,
    high_pass_order: int = 4,
    high_pass_passes: Literal[1, 2] = 2,
    filter: Literal["equiripple", "hamming", "butterworth"] = "equiripple",
    filter_order: int | None = None,
    filter_passes: Literal[1, 2] = 2,
    transition_hz: float = 1.25,
    ripple_db: float = 0.001,
    attenuation_db: float = 100.0,
    compensate_passes: bool = False,
    center_hz: float | DetectorResult = 13.3,
    center_column: str | None = None,
    center_channel: str | None = None,
    center_fallback_hz: float | None = None,
    preset: Literal["moelle", "hilbert", "ferrarelli", "andrillon"] | None = None,
    center_kind: Literal["fast_spindle", "slow_spindle"] = "fast_spindle",
    band_below_hz: float = 1.0,
    band_above_hz: float = 1.0,
    min_hz: float = 4.0,
    max_hz: float = 100.0,
    envelope: Literal["rms", "hilbert"] = "rms",
    rms_window_s: float = 0.2,
    smoothing_window_s: float = 0.2,
    threshold_signal: Literal["filtered", "envelope"] = "filtered",
    threshold_statistic: Literal["sd", "mean"] = "sd",
    threshold_scope: Literal["channel", "channel_mean", "pooled"] = "channel",
    threshold_factor: float | str = 1.5,
    criterion_factor: float | str = 1.5,
    threshold_uv: float | str | None = None,
    criterion_uv: float | str | None = None,
    min_duration_s: float = 0.5,
    max_duration_s: float = 3.0,
    merge_gap_s: float = 0.0,
    min_amplitude_uv: float = 0.0,
    max_amplitude_uv: float | None = None,
    extrema: bool = True,
    **parameters: Any,
) -> DetectorResult:
    """Spindles: stretches in which the envelope of a narrow band stays above a threshold.

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['N2', 'N3']
        The stages to analyse. S3 and S4 narrow N3 where the scoring tells them apart.
    skip_flagged : default True
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    average_channels : default False
        Analyse the channels' mean, as one channel named `mean`, in the time usable in them all.
    mains_hz : default 50.0
        Subtract a steady sine wave of this frequency, and of twice and three times it. 0: none.
    resample_hz : default 100.0
        The rate to analyse at. A channel over 1% slower keeps its own, and with 0 every one does.
    pre_high_pass_hz : default 0.5
        The high-pass filter that comes before the band-pass. 0: none.
    high_pass_order : default 4
        The order of every high-pass filter. They are Butterworth filters.
    high_pass_passes : default 2
        2 runs high-pass filters forward and backward. 1 runs them forward, which shifts phase.
    filter : default 'equiripple'
        The band-pass or low-pass filter. Its edges are where the pass band ends (`equiripple`), or
        where one pass takes 6 dB (`hamming`) or 3 dB (`butterworth`).
    filter_order
        By default the least that meets `ripple_db` and `attenuation_db` (`equiripple`), three
        periods of the lowest edge (`hamming`), or 4 (`butterworth`). FIR orders are made even.
    filter_passes : default 2
        2 filters forward and backward. With 1, an FIR filter's delay is taken out, but a
        Butterworth filter shifts phase.
    transition_hz : default 1.25
        `equiripple`: the distance from each edge outward to its stop band.
    ripple_db : default 0.001
        `equiripple`: the most ripple in the pass band, in one pass.
    attenuation_db : default 100.0
        `equiripple`: the least attenuation in the stop bands, in one pass.
    compensate_passes : default False
        `equiripple`: take `ripple_db` and `attenuation_db` as those of all passes together.
    center_hz : default 13.3
        The band's centre: a number, a manifest column or a `frequency_peaks` analysis. In place of
        an analysis, pass that detector's result.
    center_column
        A manifest column that overrules `center_hz` for the nights whose cell is filled.
    center_channel
        The channel whose peak in `frequency_peaks` serves all. By default each takes its own, or
        the pooled one.
    center_fallback_hz
        The centre for a night without a clear peak, or with an empty cell. By default no clear peak
        gives 13.3 (fast spindles), 10.5 (slow) or 0.8 Hz, and an empty cell is refused.
    preset
        One of SpiSOP's sets of values. Parameters given beside it overrule it. One of moelle,
        hilbert, ferrarelli, andrillon.
    center_kind : default 'fast_spindle'
        Which peak to take from a `frequency_peaks` analysis. One of fast_spindle, slow_spindle.
    band_below_hz : default 1.0
        How far the band reaches below the centre.
    band_above_hz : default 1.0
        How far the band reaches above the centre.
    min_hz : default 4.0
        The band is cut off here, whatever the centre.
    max_hz : default 100.0
        The band is cut off here, whatever the centre.
    envelope : default 'rms'
        A smoothed moving root mean square, or the magnitude of the analytic signal. One of rms,
        hilbert.
    rms_window_s : default 0.2
        `rms`: the length of the moving window.
    smoothing_window_s : default 0.2
        `rms`: the length of the moving mean that follows. 0: none.
    threshold_signal : default 'filtered'
        The thresholds' basis is taken from the band-passed signal, or from its Hilbert envelope.
        One of filtered, envelope.
    threshold_statistic : default 'sd'
        The basis is that signal's standard deviation, or the mean of its positive values. One of
        sd, mean.
    threshold_scope : default 'channel'
        Each channel has its own basis; or all take the mean of those; or that of all samples. One
        of channel, channel_mean, pooled.
    threshold_factor : default 1.5
        A spindle lasts while the envelope is above this × the basis. A number or manifest column.
    criterion_factor : default 1.5
        The envelope must reach this × the basis at least once. A number or manifest column.
    threshold_uv
        An absolute threshold, which replaces both factors. A number or manifest column.
    criterion_uv
        An absolute criterion, which replaces `criterion_factor`. A number or manifest column.
    min_duration_s : default 0.5
        The shortest spindle. Shorter candidates are dropped before merging.
    max_duration_s : default 3.0
        The longest spindle, before and after merging.
    merge_gap_s : default 0.0
        Join candidates that are at most this far apart, the closest first. 0: never.
    min_amplitude_uv : default 0.0
        The least amplitude kept, from lowest to highest band-passed value.
    max_amplitude_uv
        The greatest amplitude kept. By default there is no limit.
    extrema : default True
        Store each peak and trough in `spindle_extrema`: about 20 rows a spindle.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.

    References
    ----------
    Mölle M, Marshall L, Gais S, Born J (2002). Grouping of spindle activity during slow
    oscillations in human non-rapid eye movement sleep. J Neurosci 22:10941–10947.
    doi:10.1523/JNEUROSCI.22-24-10941.2002
    """

def tf_peaks(
    data: Any,
    rate_hz: float | None = None,
    hypnogram: Any = None,
    *,
    channel_names: str | Sequence[str] | None = None,
    skip_bad_annotations: bool = True,
    amplitude_limit_uv: float = 1000.0,
    channels: str | Sequence[str] | None = None,
    stages: str | Sequence[str] = ("W", "N1", "N2", "N3", "R", "MT", "?"),
    skip_flagged: bool = True,
    exclude: DetectorResult | Sequence[DetectorResult] = (),
    exclude_annotations: str | Sequence[str] = (),
    exclude_across_channels: bool = False,
    preset: Literal["precision", "fast", "draft"] = "fast",
    time_stride: int = 2,
    frequency_stride: int = 2,
    merge_threshold: float = 11.0,
    segment_s: int = 30,
    max_hz: float = 30.0,
    baseline_percentile: float = 2.0,
    baseline_stages: str | Sequence[str] = ("W", "N1", "N2", "N3", "R"),
    trim_volume: float = 0.8,
    min_duration_s: float = 0.5,
    max_duration_s: float = 5.0,
    min_bandwidth_hz: float = 2.0,
    max_bandwidth_hz: float = 15.0,
    min_height_db: float = 7.634,
    double_watershed: bool = False,
    refine_frequency: bool = False,
    outlines: bool = False,
    pixel_values: bool = False,
    find_artifacts: bool = True,
    artifacts: str | Mapping[str, Any] = ...,
    so_band_hz: Sequence[float] = (0.3, 1.5),
    so_window_s: int = 30,
    so_step_s: float = 15.0,
    **parameters: Any,
) -> DetectorResult:
    """Time-frequency peaks, with slow-oscillation power and phase (Stokes et al. 2023).

    Parameters
    ----------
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
    channels
        The channels to analyse. By default, all of the study's.
    stages : default ['W', 'N1', 'N2', 'N3', 'R', 'MT', '?']
        The stages in which peaks are kept. By default all time: reports choose stages later.
    skip_flagged : default True
        Leave out epochs that the scoring flags as artifact or arousal.
    exclude : default []
        Analyses, such as one of `artifacts`, whose events' time is left out. In place of an
        analysis, pass that detector's result.
    exclude_annotations : default []
        Labels or categories of scored events whose time is left out. `*` and `?` are wildcards.
    exclude_across_channels : default False
        Leave excluded events out of every channel, and not only the one on which they lie.
    preset : default 'fast'
        Sets `time_stride`, `frequency_stride` and `merge_threshold`: `precision` 1, 1, 8; `fast` 2,
        2, 11; `draft` 5, 1, 13. Each can be overridden.
    time_stride : default 2
        Watershed and merging use one in this many columns of the spectrogram.
    frequency_stride : default 2
        Watershed and merging use one in this many rows.
    merge_threshold : default 11.0
        Regions are merged while their weight, in multiples of the baseline, exceeds this.
    segment_s : default 30
        The length of the segments searched one by one. A peak on a seam is cut in two.
    max_hz : default 30.0
        The top of the spectrogram, which starts at 0 Hz.
    baseline_percentile : default 2.0
        Each frequency is divided by this percentile of its artifact-free power.
    baseline_stages : default ['W', 'N1', 'N2', 'N3', 'R']
        The stages that give the baseline. Where a night has none, the time analysed does.
    trim_volume : default 0.8
        The share of a region's volume that trimming keeps.
    min_duration_s : default 0.5
        A peak must last longer than this.
    max_duration_s : default 5.0
        A peak must be shorter than this.
    min_bandwidth_hz : default 2.0
        A peak must be wider than this.
    max_bandwidth_hz : default 15.0
        A peak must be narrower than this.
    min_height_db : default 7.634
        10·log10 of a peak's height must exceed this. The default follows from the 95% confidence
        interval of a spectrum with three tapers.
    double_watershed : default False
        Search again within the peaks found, with a 2 s window and half the least bandwidth.
    refine_frequency : default False
        Take each frequency from a 4 s Hann spectrum, and drop peaks that have no maximum in it.
    outlines : default False
        Store each peak's boundary, as `outline_s` and `outline_hz`.
    pixel_values : default False
        Store all of each peak's values, as `pixel_values`.
    find_artifacts : default True
        Run the artifact detector, and keep what it finds out of baseline, SO-power and coverage.
    artifacts
        That detector's limits, under the names that an `artifacts` analysis gives them.
    artifacts.high_frequency_hz : default 35.0
        The lower edge of the high band. The test is skipped on a channel too slow to have it.
    artifacts.high_frequency_sd : default 4.5
        How many standard deviations, either way, make that band's envelope an artifact.
    artifacts.broadband_hz : default 0.1
        The lower edge of the broad band.
    artifacts.broadband_sd : default 4.5
        How many standard deviations, either way, make that band's envelope an artifact.
    artifacts.smoothing_s : default 2.0
        The length of the moving mean over each envelope.
    artifacts.trend_s : default 300.0
        The length of the moving median that is taken from each envelope's logarithm.
    artifacts.outlier_sd : default 10.0
        Samples this many standard deviations from the channel's mean are artifacts.
    artifacts.flat_s : default 1.0
        Identical samples for this long are an artifact.
    so_band_hz : default [0.3, 1.5]
        The slow-oscillation band, for both power and phase; within 0.15 to 5 Hz.
    so_window_s : default 30
        The window of SO-power. Its resolution is 1 Hz, so 30 s means 29 tapers.
    so_step_s : default 15.0
        The time from one window of SO-power to the next.
    **parameters
        The keys for reading a scoring, such as `epoch_s` and `stage_codes`.

    References
    ----------
    Stokes PA et al. (2023). Transient oscillation dynamics during sleep provide a robust basis for
    electroencephalographic phenotyping and biomarker identification. Sleep 46:zsac223.
    doi:10.1093/sleep/zsac223
    Prerau MJ, Brown RE, Bianchi MT, Ellenbogen JM, Purdon PL (2017). Sleep neurophysiological
    dynamics through the lens of multitaper spectral analysis. Physiology 32:60–92.
    doi:10.1152/physiol.00062.2015
    """
