# HippoCampus: an array whose entries have stamps of their own.
/**:
  ros__parameters:
    type: hippo_msgs/msg/RangeMeasurementArray
    anchor_field: measurements[].id
    range_field: measurements[].range
    stamp_field: measurements[].header.stamp
    target_id: vehicle
