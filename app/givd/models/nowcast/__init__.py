"""The nowcast: a Gaussian process on three shells, refitted every five minutes."""
