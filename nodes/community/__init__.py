"""What a community's records mean: their kinds, which feedback counts, and the answers."""
