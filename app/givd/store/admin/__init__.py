"""The tables of the operator's inputs and actions, one module for each."""
