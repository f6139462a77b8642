# NMEA 0183 from the localizer's fixes. The localizer needs geodetic anchors or a datum.
/**:
  ros__parameters:
    # The target to report as the own vessel, in RMC, GGA and GST. The others go out as TLL.
    own: vessel1
    # plotter, or blueos: GGA alone, and nothing without a good fix.
    profile: plotter
    # The anchors go out as TLL too, each at least every 10 s.
    show_anchors: true
    # Any number of udp://HOST:PORT to send to, tcp://HOST:PORT to listen on, file:PATH, and
    # serial ports such as /dev/ttyUSB0. With no host, only this computer is served.
    outputs: ['udp://127.0.0.1:10110', 'tcp://127.0.0.1:10110']
    baud: 4800
    # Metres of mean sea level above the WGS 84 ellipsoid. Leave it at 0 if the anchors' altitudes
    # are given above sea level.
    geoid_height: 0.0
