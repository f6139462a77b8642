# GTEC: both ids in the message, millimetres, and no stamp. Older releases say anchorId, tagId.
/**:
  ros__parameters:
    type: gtec_msgs/msg/Ranging
    anchor_field: anchor_id
    target_field: tag_id
    range_field: range
    unit: mm
