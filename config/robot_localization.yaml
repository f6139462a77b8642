# An EKF of robot_localization that fuses one target's position with the vehicle's own IMU.
#   ros2 run robot_localization ekf_node --ros-args --params-file robot_localization.yaml
/**/ekf_filter_node:
  ros__parameters:
    frequency: 10.0
    two_d_mode: true

    # Fixes can jump, so they belong in map (REP 105). This filter then publishes map -> odom,
    # and needs odom -> base_link from your odometry or from a second filter.
    world_frame: map
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link

    # Fixes come a little after their stamps, so the filter has to go back for them.
    smooth_lagged_data: true
    history_length: 3.0

    # Replace vessel with your target's name. Ranges say nothing of heading, so take x and y only.
    pose0: targets/vessel/pose
    pose0_config: [true,  true,  false,  # x, y, z
                   false, false, false,  # roll, pitch, yaw
                   false, false, false,  # their rates
                   false, false, false,
                   false, false, false]  # accelerations

    imu0: imu/data
    imu0_config: [false, false, false,
                  false, false, true,
                  false, false, false,
                  false, false, true,
                  false, false, false]
