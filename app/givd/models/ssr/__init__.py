"""The nowcast as the layers of an SSR VTEC message."""
