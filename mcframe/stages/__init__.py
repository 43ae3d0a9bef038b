"""One class for each `type:` of a pipeline."""
