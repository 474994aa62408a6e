"""One scan after another: field bus → engine → PLC and ledger."""
