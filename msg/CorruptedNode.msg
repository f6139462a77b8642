# A target with grossly wrong links.

string id

# Higher means more corrupted.
float64 score

# Ids at the far end of the wrong links. Empty where there is no telling which they are.
string[] suspect_links

# When it was put on the list.
builtin_interfaces/Time since
