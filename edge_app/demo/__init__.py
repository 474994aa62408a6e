"""The simulator and the real daemon together, with a live view."""
