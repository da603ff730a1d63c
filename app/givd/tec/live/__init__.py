"""Causal slip detection and levelling."""
