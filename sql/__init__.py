"""Versioned SQL files and their loader."""
