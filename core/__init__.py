"""Stages, signals, intervals and errors: what every other folder shares."""
