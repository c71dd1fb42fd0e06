"""The study file and the nights it names."""
