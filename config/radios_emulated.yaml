# The set-up of radios.yaml, filled in for emulated boards.
/**/emulated_radios:
  ros__parameters:
    folder: /tmp/rangefix-radios
    channel: 20  # boards boot on 26, so the bridge has to set it

    # The anchors' positions below follow from these three.
    seed: 0
    anchor_count: 8
    size: 80.0

    target_count: 4
    packet_rate: 4.0

/**/bridge:
  ros__parameters:
    ports:
      A1: {device: /tmp/rangefix-radios/A1}
      A2: {device: /tmp/rangefix-radios/A2}
      A3: {device: /tmp/rangefix-radios/A3}
      A4: {device: /tmp/rangefix-radios/A4}
      A5: {device: /tmp/rangefix-radios/A5}
      A6: {device: /tmp/rangefix-radios/A6}
      A7: {device: /tmp/rangefix-radios/A7}
      A8: {device: /tmp/rangefix-radios/A8}
    channel: 20
    pan: [0xABCD]
    names:
      0012.4b00.0000.0001: vessel1
      0012.4b00.0000.0002: buoy1
      0012.4b00.0000.0003: drifter1
      0012.4b00.0000.0004: buoy2

/**/localizer:
  ros__parameters:
    anchors:
      A1: {position: [42.31, -1.43]}
      A2: {position: [26.12, 31.28]}
      A3: {position: [-7.54, 39.25]}
      A4: {position: [-34.73, 18.64]}
      A5: {position: [-35.69, -15.8]}
      A6: {position: [-10.08, -38.05]}
      A7: {position: [23.79, -32.48]}
      A8: {position: [2.1, -0.11]}
