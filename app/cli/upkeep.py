"""`sleeplake tag`, `compact`, `vacuum` and `verify`."""

from typing import Annotated

import typer

import sleeplake
from sleeplake.cli.console import SOME_FAILED, AsOfOption, StoreArgument, say
from sleeplake.core.text import counted


def tag(
    store: StoreArgument,
    name: Annotated[str, typer.Argument(help="As in paper-2027.")],
    as_of: AsOfOption = None,
    remove: Annotated[bool, typer.Option("--remove", help="Remove this tag.")] = False,
) -> None:
    """Name a snapshot, so that `vacuum` keeps it and --as-of finds it."""
    number = sleeplake.tag(store, name, as_of=as_of, remove=remove)
    say(f'Snapshot {number} is {"no longer " if remove else ""}tagged "{name}".')


def compact(store: StoreArgument) -> None:
    """Merge small files into large ones, which queries read faster."""
    done = sleeplake.compact(store)
    if not done.published:
        say(
            f"Nothing to merge: snapshot {done.snapshot} reads {counted(done.files_after, 'file')}."
        )
    else:
        say(
            f"Published snapshot {done.snapshot}: the same rows in {done.files_after:,} files "
            f"instead of {done.files_before:,}. `sleeplake vacuum` frees the old ones."
        )


def vacuum(
    store: StoreArgument,
    keep: Annotated[int, typer.Option(min=1, help="Keep this many of the newest snapshots.")] = 1,
    keep_days: Annotated[float, typer.Option(min=0, help="Also keep those of the last days.")] = 0,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete old snapshots that have no tag, and the files that only they need."""
    done = sleeplake.vacuum(store, keep=keep, keep_days=keep_days, dry_run=dry_run)
    say(
        f"{'Would remove' if dry_run else 'Removed'} {counted(len(done.removed), 'snapshot')} and "
        f"{done.freed_bytes / 1e6:,.1f} MB. Kept: {', '.join(map(str, done.kept)) or 'none'}."
    )


def verify(store: StoreArgument) -> None:
    """Check every file against its checksum. Exits with 1 if any is damaged or missing."""
    done = sleeplake.verify(store)
    for fault in done.faults:
        say(f"{fault.message} (snapshots: {', '.join(map(str, fault.snapshots)) or 'none'})")
    if not done.faults:
        say(f"All {counted(done.files, 'file')} are intact.")
        return
    say(f"{counted(len(done.faults), 'fault')}. Run `sleeplake ingest STUDY` to rebuild them.")
    raise typer.Exit(SOME_FAILED)
