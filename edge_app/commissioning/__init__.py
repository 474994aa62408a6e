"""Before the daemon runs: finding devices, and reading them by hand. Nothing here writes."""
