# CTU MRS (ROS 1 bags): an array of nested sensor_msgs/Range, each with a variance.
/**:
  ros__parameters:
    type: mrs_msgs/msg/RangeWithCovarianceArrayStamped
    anchor_field: ranges[].id
    range_field: ranges[].range.range
    variance_field: ranges[].variance
    target_id: uav
