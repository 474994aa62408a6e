"""Statements for people:  sources → statement (sums, traces) → layout → page or printout."""
