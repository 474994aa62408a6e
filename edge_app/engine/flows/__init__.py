"""Reconciliation of a network's flows: live each scan, and booked each window."""
