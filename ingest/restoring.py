"""Going back to earlier parameters brings back the nights that can no longer be computed too."""

from collections.abc import Collection
from contextlib import suppress

from sleeplake.core.errors import StoreError
from sleeplake.ingest.planner import Planner
from sleeplake.store.bundles import CHANNELS, Stored
from sleeplake.store.inventory import Contents
from sleeplake.store.snapshots import Snapshot, read_snapshot, snapshot_numbers


def earlier_results(
    planner: Planner, name: str, contents: Contents, done: Collection[str]
) -> dict[str, Stored]:
    """What the analysis last showed under the study's parameters, for the nights not `done`.

    A night's key cannot be worked out once its files are archived. It is enough that its signal,
    scoring and channels are what they were then.
    """
    wanted = {night: s for night, s in contents.get(CHANNELS, {}).items() if night not in done}
    if not wanted or not (snapshot := _last_snapshot_with(planner, name)):
        return {}
    then = planner.inventory.contents(snapshot)
    return {
        night: stored
        for night, stored in then.get(name, {}).items()
        if night in wanted
        and (channels := then.get(CHANNELS, {}).get(night))
        and channels.result == wanted[night].result
    }


def _last_snapshot_with(planner: Planner, name: str) -> Snapshot | None:
    signature = planner.keys.definitions[name].signature
    for number in reversed(snapshot_numbers(planner.store)):
        with suppress(StoreError):
            snapshot = read_snapshot(planner.store, number)
            if name in snapshot.analyses and snapshot.analyses[name].signature == signature:
                return snapshot
    return None
