"""Statistics on Polars frames."""
