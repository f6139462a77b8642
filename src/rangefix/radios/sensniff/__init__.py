"""IEEE 802.15.4 boards, such as the CC2538, that run Contiki-NG's sniffer."""
