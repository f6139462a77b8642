# Rudis Labs: centimetres, and the address as a number, so anchor 0x1A2B has the id 6699.
/**:
  ros__parameters:
    type: uwb_msgs/msg/UltraWideBandRanging
    anchor_field: two_way_data[].mac_address
    range_field: two_way_data[].distance
    unit: cm
    # The driver passes on failed exchanges too. These are the ends of the radio's 16-bit distance.
    not_heard: [0, 65535]
