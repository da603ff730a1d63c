"""Files to rows, for every command that reads them."""
