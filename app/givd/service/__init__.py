"""Ingest, schedule, refit and publish."""
