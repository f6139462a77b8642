# AAU (ROS 1 bags): a range between two devices. Swap the ids if the anchors start the exchange.
/**:
  ros__parameters:
    type: uwb_msgs/msg/TwoWayRangeStamped
    target_field: UWB_ID1
    anchor_field: UWB_ID2
    range_field: range_corr
    variance_field: R
