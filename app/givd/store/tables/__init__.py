"""The tables of stations, observations and fits, one module for each."""
