"""Address space and committed memory: the system's calls, chunks, and the ledger over them."""
