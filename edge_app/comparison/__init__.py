"""What `compare` shows: the estimators side by side, for networks and for reactors."""
