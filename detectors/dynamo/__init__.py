"""Artifacts and time-frequency peaks, after DYNAM-O (Stokes et al. 2023)."""
