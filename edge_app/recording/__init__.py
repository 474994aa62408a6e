"""Recordings in, scans out."""
