"""YAML text to validated options, with the place of every value."""
