"""DYNAM-O's artifacts and TF-peaks."""
