"""Names in an output file, as described in docs/file-format.md."""

FORMAT_VERSION = 1

EVENTS = "events"
RESULTS = "results"
CHUNK_DIGESTS = "chunk_digests"
CHUNK_ROWS = 65_536
