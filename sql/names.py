"""Users' names beside the built-in ones.

Only the names of 0.1.0 are refused. Any later name, and any table of another package, may already
be in use in someone's program. There the user's name wins, and built-in SQL goes round it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from sleeplake.sql.query import Query
from sleeplake.sql.text import replace_names

# Never add to these.
RESERVED_TABLES = frozenset({
    "analyses", "annotations", "artifacts", "channels", "coverage", "epoch_spectra", "epochs",
    "findings", "frequency_peak_spectra", "frequency_peaks", "marks", "non_events", "recordings",
    "results", "slow_oscillations", "snapshots", "so_phase_time", "so_power_time", "so_series",
    "sources", "spectra", "spectrograms", "spindle_extrema", "spindles", "subjects", "tf_peaks",
    "window_spectra",
})  # fmt: skip
RESERVED_REPORTS = frozenset({
    "annotation_index", "band_power", "channel_quality", "cooccurrence", "cooccurrence_summary",
    "coupling", "coupling_events", "event_agreement", "event_summary", "mean_spectrum",
    "sleep_cycles", "sleep_table", "so_phase_histogram", "so_power_histogram", "so_summary",
    "spindle_summary", "stage_transitions", "tf_peak_summary",
})  # fmt: skip


def out_of_the_way(built_in: list[Query], own: Iterable[Query]) -> dict[str, str]:
    """New names for the built-in macros whose names a study's queries have taken."""
    taken = {name for query in own for name in (query.name, query.macro)}
    hidden = {query.name for query in built_in if {query.name, query.macro} & taken}
    suffix = "_built_in"
    while any(suffix in name for name in taken):
        suffix += "_"
    renamed = {name: name + suffix for name in hidden}
    return renamed | {
        query.macro: replace(query, name=renamed[query.name]).macro
        for query in built_in
        if query.name in hidden
    }


def with_calls_renamed(sql: str, renamed: Mapping[str, str]) -> str:
    """Built-in SQL calls only versioned names. A plain one would be a column or an alias."""
    versioned = {old: new for old, new in renamed.items() if old.rpartition("_v")[2].isdigit()}
    return replace_names(sql, versioned)
