"""The custody ledger: `store` appends `entries`, `reader` reads them, `audit` checks them."""
