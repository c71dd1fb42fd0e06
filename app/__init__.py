"""Sleep-EEG research on whole cohorts."""
