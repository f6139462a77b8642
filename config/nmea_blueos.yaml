# For the NMEA Injector of BlueOS, with a UDP socket on port 27000.
# Put the vehicle's address in place of 127.0.0.1, unless this node runs on the vehicle.
/**:
  ros__parameters:
    own: vessel1
    profile: blueos
    outputs: ['udp://127.0.0.1:27000']
