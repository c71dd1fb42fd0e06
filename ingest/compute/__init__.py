"""Run analyses on signals: in the engine, for one night, and on many workers."""
