"""Statements for people:  sources → statement (sums, traces) → layout → page, or the terminal."""
