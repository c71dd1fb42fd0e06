"""Time-frequency peaks. The method reads from `detection`, which calls the other files."""
