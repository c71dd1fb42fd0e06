"""From a channel to filtered blocks at the analysis rate: the steps that all detectors share."""
