"""Sizes beyond which input is refused. All lie well above real use."""

MAX_ANCHORS = 256
MAX_DATUM_DISTANCE_M = 500e3
MAX_ID_LENGTH = 128
MAX_LINE_BYTES = 1 << 20
MAX_LINKS_PER_PORT = 1024
MAX_METRES = 1e8
MAX_SIMULATED_PACKETS = 10_000_000
MAX_YAML_CHARACTERS = 16 << 20

# Noise and an uncorrected offset make short ranges a little negative; error codes go far below.
SHORTEST_RANGE_M = -10.0
WEAKEST_DBM, STRONGEST_DBM = -190.0, 30.0
