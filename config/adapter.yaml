# The adapter, for one topic an anchor of sensor_msgs/Range or std_msgs/Float64 (or Float32).
# These types need no fields named. The adapter_*.yaml files show other types.
# `rangefix locate BAG --mapping FILE` takes the same files.
/**:
  ros__parameters:
    # {anchor} and {target} take an id from the topic's name, and * is any text.
    topics: ['uwb/{anchor}/range']
    # The target's id, where neither a field nor the topic gives it.
    target_id: tag
    unit: m
    # Values that the driver sends for an anchor that it did not hear.
    # not_heard: [0]
