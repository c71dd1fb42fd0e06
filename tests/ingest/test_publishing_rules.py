"""The rules alone, without a store."""

import copy

from sleeplake.ingest.outcomes import Outcome
from sleeplake.ingest.publish.rules import Ending, Goal, Shown, decide
from sleeplake.store.bundles import CHANNELS, NIGHT, UPSTREAM, ResultKey, StoredResult
from sleeplake.store.snapshots import Definition


def results(night, parameters="old", signal="1"):
    """Of the analysis `fast`, and of `controls`, which builds on it."""
    common = {"signal": signal, "scoring": "1"}
    inputs = {NIGHT: common, CHANNELS: common, "fast": {**common, "parameters": parameters}}
    inputs["controls"] = {**common, UPSTREAM + "fast": ResultKey("", "", inputs["fast"]).digest}
    return {name: StoredResult(ResultKey(night, name, i), "", {}) for name, i in inputs.items()}


def definitions(parameters):
    return {name: Definition("", 1, "", {}, None, parameters) for name in ("fast", "controls")}


def shown(parameters="old"):
    by_night = {night: results(night, parameters) for night in "ab"}
    contents = {name: {n: by_night[n][name] for n in "ab"} for name in by_night["a"]}
    return Shown(contents, definitions(parameters))


def goal(parameters):
    return Goal({"a", "b"}, definitions(parameters), {"fast": (), "controls": ("fast",)})


def only(night, *names, **inputs):
    return Outcome(night, {n: r for n, r in results(night, **inputs).items() if n in names})


NEW = [Outcome(night, results(night, "new")) for night in "ab"]


def test_new_parameters_are_shown_only_at_the_end_and_the_arguments_stay_as_they_were():
    before, outcomes = shown(), copy.deepcopy(NEW)
    assert decide(before, goal("new"), outcomes, {}, None).contents == shown().contents
    after = decide(before, goal("new"), outcomes, {}, Ending())
    assert (after.contents, after.definitions) == (shown("new").contents, definitions("new"))
    assert (before, outcomes) == (shown(), NEW)


def test_new_parameters_wait_for_a_night_that_was_not_in_the_run():
    after = decide(shown(), goal("new"), NEW[:1], {}, Ending())
    assert (after.contents, after.definitions) == (shown().contents, definitions("old"))
    assert "1 of its recordings were not in this run" in after.notes[0]


def test_a_night_that_fails_under_new_parameters_loses_its_old_result_unless_it_had_those_before():
    outcomes = [NEW[0], Outcome("b").fail("input_refused", "gone")]
    after = decide(shown(), goal("new"), outcomes, {}, Ending())
    assert [each[:2] for each in after.withdrawals] == [("b", "fast"), ("b", "controls")]
    earlier = dict.fromkeys(("fast", "controls"), shown("new").contents)
    back = decide(shown(), goal("new"), outcomes, {}, Ending(earlier=earlier))
    assert (back.contents, back.withdrawals) == (shown("new").contents, [])


def test_results_of_an_earlier_signal_are_withdrawn():
    after = decide(shown(), goal("old"), [only("a", NIGHT, CHANNELS, signal="2")], {}, None)
    assert sorted(each[:2] for each in after.withdrawals) == [("a", "controls"), ("a", "fast")]
    assert list(after.contents["fast"]) == ["b"]


def test_a_result_from_a_channel_that_is_now_read_differently_takes_its_dependants_along():
    after = decide(shown(), goal("old"), [only("a", NIGHT, CHANNELS)], {"a": ["fast"]}, None)
    assert [each[:2] for each in after.withdrawals] == [("a", "fast"), ("a", "controls")]


def test_pruning_drops_other_nights_and_departed_analyses():
    without = Goal({"a"}, {"fast": definitions("old")["fast"]}, {"fast": ()})
    after = decide(shown(), without, [], {}, Ending(kept={"a"}))
    assert {name: list(each) for name, each in after.contents.items()} == {
        NIGHT: ["a"],
        CHANNELS: ["a"],
        "fast": ["a"],
    }
