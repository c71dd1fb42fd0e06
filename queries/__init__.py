"""Open a store; run reports, statistics, exports and figures."""
