"""Seeds, engines and random streams."""
