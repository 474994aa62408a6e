"""The long-running process: field bus → engine → outputs, once a scan."""
