"""From rows of TEC to the server, through outages and restarts."""
