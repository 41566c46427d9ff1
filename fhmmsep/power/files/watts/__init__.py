"""From one series of readings to mean power on a regular grid."""
