# robot_localization's navsat_transform, fed with one target's NavSatFix, and the EKF that it feeds.
# It needs a static transform from base_link to targets/<id>, and the localizer's publish_tf off.
# docs/guides/marine-stacks.md has the commands.
/**/navsat_transform_node:
  ros__parameters:
    frequency: 20.0
    zero_altitude: true
    # The localizer's anchors.datum, so that map is one frame for both. The 0.0 keeps x east.
    wait_for_datum: true
    datum: [54.1, -10.5, 0.0]

/**/ekf_filter_node:
  ros__parameters:
    frequency: 10.0
    two_d_mode: true
    # This publishes map -> odom, and needs odom -> base_link from your odometry.
    world_frame: map
    smooth_lagged_data: true
    history_length: 3.0

    odom0: odometry/gps
    odom0_config: [true,  true,  false,  # x, y, z
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]

    # The heading turns the antenna's offset, so it has to be true, with 0 at east.
    imu0: imu/data
    imu0_config: [false, false, false,
                  false, false, true,  # yaw
                  false, false, false,
                  false, false, true,  # its rate
                  false, false, false]
