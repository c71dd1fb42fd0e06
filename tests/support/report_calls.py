"""The calls whose rows `make pins` records, by report version.

Between them, a report's calls give every parameter and every choice. Changing a call here adds a
pin: the one recorded before stays. Calls are narrowed where they would give thousands of rows.
"""

# ruff: noqa: C408

FAST, STRICT = "fast_threshold_factor_2", "fast_threshold_factor_3"
ANCHORS = ["trough", "peak", "onset", "center", "end"]
ONSET_RULES = ["AASM", "S1", "NonREM", "XREM", "S1_NonREM", "S1_XREM"]
OTHER_STAGES = ["W", "N1", "R", "MT", "?"]

# Every way to divide a night.
NIGHT, STAGE, CYCLE, CLOCK_HOUR, STAGE_HOUR, SHARED_HOUR = PARTS = [
    dict(per="night", within="cycles", stages=["N3", "N2"], cycle_rule="aeschbach"),
    dict(per="stage", within="night", stages=["N2", *OTHER_STAGES], recording_ids=["a", "c"]),
    dict(per="cycle", cycle_rule="feinberg", cycle_limits={"middle_rem_min": 16}),
    dict(per="clock_hour", within="nrem_periods", recording_ids=["a", "b", "awake"]),
    dict(per="stage_hour", recording_ids=["a", "c"]),
    dict(per="stage_hour", within="rem_periods", stages=["N2", "R"], cycle_rule="minimum"),
]


def summaries(analyses, **always):
    calls = [
        {},
        NIGHT | dict(pool_channels=True),
        STAGE | dict(analyses=analyses),
        CYCLE,
        CLOCK_HOUR | dict(channels=["F3"]),
        STAGE_HOUR,
        SHARED_HOUR | dict(analyses=analyses),
    ]
    return [always | call for call in calls]


def with_parts(calls):
    return [call | part for call, part in zip(calls, PARTS, strict=True)]


def anchored(calls, *parameters):
    """Each of these parameters takes every anchor in turn, and no two take the same at once."""
    return [
        {name: ANCHORS[(index + shift) % 5] for shift, name in enumerate(parameters)} | call
        for index, call in enumerate(calls)
    ]


SPINDLES_AND_WAVES = dict(tests=[FAST], targets=["so"])
WITH_ITSELF = dict(tests=["martin", FAST], targets=["martin", FAST], before_s=8, after_s=8)
ACROSS = dict(match_on=["recording_id"], test_channels=["C3"], target_channels=["F3"])
COOCCURRENCES = anchored(
    [
        SPINDLES_AND_WAVES | ACROSS | dict(before_s=3, after_s=0.5, offset_s=0.25),
        WITH_ITSELF | dict(match_on=["analysis", "epoch"], drop_self_matches=True),
        WITH_ITSELF | dict(match_on=["channel", "stage"], drop_duplicates=True),
        dict(tests=["noise", "controls"], targets=["arousals", "waves"], after_s=5),
        dict(tests=[FAST], targets=["tf"]),
        dict(tests=["martin"], targets=["so"], match_on=["recording_id"], target_end_anchor=None),
    ],
    "test_anchor",
    "target_anchor",
    "target_end_anchor",
)
COUPLINGS = anchored(
    [
        dict(tests=["martin"], targets=["so"], match_on=["channel"]),
        dict(tests=[FAST], targets=["so", "waves"]),
        dict(tests=["martin"]) | ACROSS,
        dict(tests=["noise", "controls"], targets=["so"]),
        dict(tests=["tf"], targets=["waves"]),
        dict(tests=[FAST, "arousals"], match_on=["recording_id"]),
    ],
    "test_anchor",
)
COARSE = dict(low_hz=9, high_hz=15, width_hz=3, step_hz=1.5)

CALLS = {
    "annotation_index_v1": [
        {},
        dict(labels=["arous*", "HYPOPNEA"], per="stage", onset_rule="AASM"),
        dict(pool_labels=True, per="night", stages=["N2", "N3"], onset_rule="S1"),
        dict(per="stage", stages=["N1", "R"], recording_ids=["a", "late"], onset_rule="NonREM"),
        *(dict(onset_rule=rule) for rule in ONSET_RULES[3:]),
    ],
    "band_power_v1": [{}, *summaries(["power"], bands={"swa": [0.6, 4], "sigma": [11, 15]})[1:]],
    "channel_quality_v1": [{}, dict(polarity_margin=0.2, recording_ids=["a", "c"])],
    "channel_quality_v2": [{}, dict(polarity_margin=0.2, quality="noise", recording_ids=["a"])],
    "data_loss_v1": [dict(recording_ids=["a", "c"]), dict(analyses=["so"], channels=["C3"])],
    "cooccurrence_v1": [
        SPINDLES_AND_WAVES,
        COOCCURRENCES[0] | dict(keep="all"),
        COOCCURRENCES[1] | dict(keep="matches"),
        COOCCURRENCES[2] | dict(recording_ids=["b"], stages=["N3"]),
        COOCCURRENCES[3] | dict(keep="mismatches", stages=["N2", *OTHER_STAGES]),
        COOCCURRENCES[4],
    ],
    "cooccurrence_summary_v1": [
        SPINDLES_AND_WAVES,
        *with_parts([*COOCCURRENCES[:5], COOCCURRENCES[5] | dict(pool_target_channels=True)]),
    ],
    "coupling_v1": [dict(non_events=["controls", "more_controls"]), *with_parts(COUPLINGS)],
    "coupling_events_v1": [
        dict(recording_ids=["b"]),
        COUPLINGS[0] | dict(stages=["N3"]),
        *COUPLINGS[1:3],
        COUPLINGS[3] | dict(stages=["N2", *OTHER_STAGES]),
        COUPLINGS[4] | dict(recording_ids=["c"]),
    ],
    "event_agreement_v1": [
        dict(tests=[FAST], targets=["martin"]),
        *with_parts(
            [
                dict(tests=[FAST, STRICT], targets=["martin"], min_overlap=0.6),
                dict(tests=["martin"], targets=["noise"], shared_time_only=False),
                dict(tests=["so"], targets=["waves", "arousals"], match_on=["channel"]),
                dict(tests=["martin"], targets=[FAST]) | ACROSS,
                dict(tests=["tf"], targets=["controls"], margin_s=1, min_overlap=0),
                dict(tests=["noise"], targets=["arousals"]),
            ]
        ),
    ],
    "event_summary_v1": summaries(["noise", "tf"]),
    "mean_spectrum_v1": [
        dict(recording_ids=["c"]),
        *summaries(["power"], low_hz=12, high_hz=13)[1:],
    ],
    "night_parts_v1": [
        dict(per="stage", recording_ids=["late", "awake"]),
        *with_parts([{}, {}, {}, dict(analysed_by=["martin", "power"]), {}, {}]),
    ],
    "sleep_cycles_v1": [
        {},
        dict(rule="feinberg"),
        dict(rule="minimum"),
        dict(rule="aeschbach", n1_is_sleep=True, extend_rem=False, rem_gap_min=8),
        dict(first_nrem_min=5, later_nrem_min=25, closing_nrem_min=20),
        dict(first_rem_min=4.5, middle_rem_min=7, last_rem_min=9),
        dict(rem_gap_min=25),
        dict(drop_incomplete_first=True),
        dict(drop_incomplete_middle=True),
        dict(drop_incomplete_last=True, recording_ids=["a", "restless"]),
    ],
    "sleep_table_v1": [
        dict(recording_ids=["a", "awake"]),
        *(dict(onset_rule=rule) for rule in ONSET_RULES),
    ],
    "so_phase_histogram_v1": [
        dict(recording_ids=["c"], channels=["C3"], phase_bins=4),
        COARSE | dict(per="night", recording_ids=["b"], analyses=["tf"]),
        COARSE | dict(per="cohort", phase_bins=7, width_rad=1.3, stages=["N2", *OTHER_STAGES]),
        COARSE | dict(phase_bins=6, stages=["N3"]),
    ],
    "so_power_histogram_v1": [
        dict(recording_ids=["c"], channels=["C3"], step_power=4, width_power=6),
        COARSE | dict(per="night", recording_ids=["b"], analyses=["tf"]),
        COARSE | dict(per="cohort", step_power=2, width_power=5, stages=["N2", *OTHER_STAGES]),
        COARSE | dict(normalisation="percent", low_power=10, high_power=90, step_power=10),
        COARSE | dict(normalisation="proportion", step_power=0.05, stages=["N3"], least_time_min=1),
        COARSE | dict(normalisation="none", width_power=30),
        COARSE | dict(channels=["F3"], step_power=2, width_power=3, least_time_min=30),
        COARSE | dict(normalisation="p20shift", normalisation_stages=["N2", "N3"], step_power=3),
        COARSE | dict(normalisation_stages=OTHER_STAGES, step_power=4, width_power=4),
    ],
    "so_summary_v1": summaries(["so"]),
    "spindle_summary_v1": [
        *summaries(["martin", FAST]),
        dict(per="stage"),
        dict(per="stage", within="nrem_periods", pool_channels=True),
        dict(per="cycle", within="rem_periods", stages=["N2", "N3"]),
        dict(per="clock_hour"),
    ],
    "stage_transitions_v1": [
        dict(within="night", recording_ids=["late", "awake"]),
        *(dict(within="sleep_period", onset_rule=rule) for rule in ONSET_RULES),
    ],
    "tf_peak_summary_v1": [
        *summaries(["tf"]),
        dict(per="cohort", low_hz=11, high_hz=16, stages=["N2"]),
    ],
}
