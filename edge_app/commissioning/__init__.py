"""Before the daemon runs: finds and reads devices. Only `plc_check` writes, and only if asked."""
