"""The technician's console: one table of commands, on a serial line and on a local socket."""
