"""Table schemas, files, snapshots and upkeep."""
