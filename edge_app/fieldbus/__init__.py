"""Modbus devices in, readings out."""
