"""Scans in, estimates out. Nothing in here does I/O or reads a clock."""
