# Parameters of the localizer. Only the anchors have to be given.
# The values below are the defaults, except where a line is commented out.
/**/localizer:
  ros__parameters:
    # Metres: x east, y north and, for all anchors or for none, z up.
    # anchors:
    #   ids: [A1, A2, A3, A4]
    #   A1: {position: [0, 0]}
    #   A2: {position: [100, 0]}
    #   A3: {position: [100, 100]}
    #   A4: {position: [0, 100.5]}

    # Or in latitude and longitude, which also brings NavSatFix topics.
    # anchors:
    #   geodetic: true
    #   datum: [54.1, -10.5]  # the origin; by default the anchor whose id sorts first
    #   A1: {position: [54.1, -10.5]}
    #   A2: {position: ["54° 06.12' N", "010° 29.85' W"]}
    #   A3: {position: [54.1021, -10.5012]}

    # An anchor that moves has a topic instead: NavSatFix, Odometry or a stamped pose.
    #   buoy: {topic: /buoy/fix, offset: [0, 0, -1.5]}  # from the GNSS antenna to the radio

    # Or from the file that the command line takes.
    # anchors_file: anchors.csv

    # What a target knows of itself.
    # targets:
    #   auv: {odometry_topic: /auv/odom, depth_topic: /auv/pressure}

    range_topics: [ranges]
    frame_id: map

    # The targets' z, if you know it. Without it, anchors with a z mean a 3-D solution.
    # height: 0.5
    # Which side of the anchors the targets are on, if the anchors lie in one plane.
    side: any  # or above, below

    rate: 2.0  # fixes a second
    latency: 0.3  # seconds that a fix waits for readings still on their way
    expiry: 120.0  # seconds of silence before a target is forgotten, or ten reports
    method: robust  # or l1, sr-hybrid, least-squares

    # The noise, the window and the number of corrupted nodes are learned unless you pin them.
    # noise: 0.5
    # window: 3.0
    # alpha: 2

    # A calibration to start from (RSSI needs one), and where to save what is learned.
    # model: model.yaml
    # model_output: learned.yaml
    # Keeps edited anchors and what is learned across restarts and power cuts.
    # state_folder: ~/.local/state/rangefix

    publish_tf: false
    publish_ambiguous: false  # poses that may be the mirror image of the truth
