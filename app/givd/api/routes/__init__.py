"""One module per group of routes. A route parses, calls the service and shapes the answer."""
