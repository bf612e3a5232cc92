"""The benchmark. Each module in setups/ is one set-up; the others are what they share."""
