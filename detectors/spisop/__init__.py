"""SpiSOP's signal path and detectors."""
