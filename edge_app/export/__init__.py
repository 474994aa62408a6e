"""The ledger's contents as CSV and JSON files."""
