# Rudis Labs: centimetres, and the address as a number, so anchor 0x1A2B has the id 6699.
/**:
  ros__parameters:
    type: uwb_msgs/msg/TwoWayRanging
    anchor_field: mac_address
    range_field: distance
    unit: cm
    not_heard: [0]
