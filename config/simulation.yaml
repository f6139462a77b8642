# The simulated system. The simulator hands the scene's anchors and topics to the localizer.
/**/simulator:
  ros__parameters:
    scene: sea  # or paper-1, paper-2, paper-3
    seed: 0
    anchor_count: 8
    packet_rate: 1.0  # packets a second from each target

    # The rest shapes the sea scene. These are its defaults, except where commented out.
    target_count: 8
    signal: range  # or rssi
    noise: 0.5  # metres
    wave_height: 0.5
    corrupted_share: 0.25  # most targets corrupted at one time
    # loss: 0.45  # mean share of packets lost, in bursts
    # drag: 25.0  # metres that anchor A1 drags its mooring
    # swing: 12.0  # metres that the anchors swing. They then publish their GNSS
    # odometry: true  # the vessel publishes its odometry
    # dive: 30.0  # metres that it dives. The targets then publish their pressure
    # neighbours: 3  # ranges between nodes

# It is told nothing about the noise or the corruption. See localizer.yaml for more.
/**/localizer:
  ros__parameters:
    rate: 2.0
