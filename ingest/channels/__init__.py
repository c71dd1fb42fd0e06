"""From a file's labels to the study's channels."""
