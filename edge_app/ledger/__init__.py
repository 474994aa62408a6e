"""The custody ledger: `clerk` makes entries, `store` appends them, `reader` gives them back."""
