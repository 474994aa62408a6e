"""What `compare` prints for networks and for reactors."""
