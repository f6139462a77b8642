# Every node that is corrupted at the header's stamp, worst first. Empty if none is.

std_msgs/Header header

CorruptedNode[] nodes
