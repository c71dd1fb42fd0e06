"""Read a study, its signals and its scoring; plan jobs; run them."""
