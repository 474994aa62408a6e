"""From the ledger to an invoice: billable amounts, corrections, and closed periods."""
