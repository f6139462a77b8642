"""From a log and a track to the links of a network."""
