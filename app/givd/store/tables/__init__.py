"""One module for the queries on each table."""
