# MRPT: an array of beacons under one header, with one sigma for all.
/**:
  ros__parameters:
    type: mrpt_msgs/msg/ObservationRangeBeacon
    anchor_field: sensed_data[].id
    range_field: sensed_data[].range
    sigma_field: sensor_std_range
    target_id: robot
