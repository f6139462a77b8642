# Nooploop LinkTrack (ROS 1 bags). local_time is the device's own clock, so it is not used.
/**:
  ros__parameters:
    type: nlink_parser/msg/LinktrackNodeframe3
    target_field: id
    anchor_field: nodes[].id
    range_field: nodes[].dis
    rssi_field: nodes[].rx_rssi
