"""An analysis's stored parameters, as the reports take them and as Snooz writes them."""

import json
from typing import Any

from sleeplake.queries.exports.selection import Analysis

STAGE_CODES = {
    **{"W": "0", "N1": "1", "N2": "2", "N3": "3", "S3": "3", "S4": "4"},
    **{"R": "5", "MT": "6", "?": "9"},
}
RULE_NAMES = {
    "aeschbach": "Aeschbach 1993",
    "feinberg": "Feinberg 1979",
    "minimum": "Minimum Criteria",
}
# Only shown, never applied: `sleep_cycles` has the presets, and a test holds these to them.
_LIMITS = {
    "rem_gap_min": ("rem_min", 15, 15, 15),
    "first_nrem_min": ("first_nrem_min", 15, 15, 0.5),
    "later_nrem_min": ("mid_last_nrem_min", 15, 15, 0.5),
    "closing_nrem_min": ("last_nrem_valid_min", 5, 5, 0),
    "first_rem_min": ("first_rem_min", 0.5, 0.5, 0.5),
    "middle_rem_min": ("mid_rem_min", 5, 5, 0.5),
    "last_rem_min": ("last_rem_min", 0.5, 5, 0.5),
    "extend_rem": ("move_end_rem", True, True, False),
    "n1_is_sleep": ("sleep_stages", False, False, True),
}


def fits_snooz(analysis: Analysis) -> bool:
    """Whether its spindles are measured as Snooz measures them."""
    return analysis.table == "spindles" and analysis.detector in ("martin_spindles", "marks")


def stages_of(analysis: Analysis) -> list[str]:
    stages = analysis.parameters["stages"]
    return list(dict.fromkeys("N3" if stage in ("S3", "S4") else stage for stage in stages))


def cycle_arguments(analysis: Analysis) -> dict[str, str]:
    rule, limits = _cycles(analysis)
    without_rem = analysis.parameters.get("exclude_rem_periods")
    return {
        "cycle_rule": rule,
        "cycle_limits": json.dumps(limits),
        "within": "nrem_periods" if without_rem else "cycles",
    }


def preset(rule: str) -> dict[str, Any]:
    return {name: values[1 + list(RULE_NAMES).index(rule)] for name, values in _LIMITS.items()}


def setting_columns(analysis: Analysis) -> dict[str, Any]:
    """The cohort report's columns of settings, in order. Marks have no detector's settings."""
    rule, own = _cycles(analysis)
    limits, given = preset(rule) | own, analysis.parameters
    limits["n1_is_sleep"] = f"{'N1, ' if limits['n1_is_sleep'] else ''}N2, N3, N4, R"
    per = given.get("threshold_per")
    columns = {
        "cyc_def_option": RULE_NAMES[rule],
        "cyc_def_include_soremp": not limits.get("drop_incomplete_first"),
        "cyc_def_include_last_incomplete": not limits.get("drop_incomplete_last"),
        **{f"cyc_def_{values[0]}": limits[name] for name, values in _LIMITS.items()},
        "min_sec": given.get("min_duration_s"),
        "max_sec": given.get("max_duration_s"),
        "sleep_stage_sel": str([STAGE_CODES[stage] for stage in stages_of(analysis)]),
        "detect_in_cycle": given.get("cycles_only"),
        "detect_exclude_remp": given.get("exclude_rem_periods", False),
        "spindle_event_name": analysis.name,
        "threshold": given.get("percentile"),
        "threshold_per_cycle": per and per == "cycle",
        "precision_on": given.get("refine_edges"),
        "artefact_group_name_list": ", ".join([*given["exclude_annotations"], *given["exclude"]])
        or None,
    }
    return {name: int(v) if isinstance(v, bool) else v for name, v in columns.items()}


def _cycles(analysis: Analysis) -> tuple[str, dict[str, Any]]:
    given = {k: v for k, v in analysis.parameters.get("cycles", {}).items() if v is not None}
    return given.pop("rule", "aeschbach"), given
