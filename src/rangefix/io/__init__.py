"""Tables, bags, geodesy and NMEA. Private: import from `rangefix` instead."""
