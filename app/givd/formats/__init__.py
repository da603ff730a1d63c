"""Readers and writers. No database, network or clock."""
