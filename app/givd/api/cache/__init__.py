"""Answers kept in memory, and what lets other caches keep them."""
