"""A simulated skid, reactor and PLC, served as Modbus slaves."""
