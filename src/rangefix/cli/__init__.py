"""The command line, one module a command. Private: import from `rangefix` instead."""
