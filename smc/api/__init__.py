"""The Python interface. Only the names that `smc` itself exports are public."""
