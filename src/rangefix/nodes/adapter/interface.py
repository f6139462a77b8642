"""The adapter node's topics. Its parameters are those of `RangeMapping`."""

from rangefix.messages.mapping import RANGE_ARRAY
from rangefix.nodes.common.topics import DIAGNOSTICS, Topic

RANGES = Topic('ranges', RANGE_ARRAY, 'out', 'The readings of all topics that the mapping names.')
TOPICS = (RANGES, DIAGNOSTICS)
