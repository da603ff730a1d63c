"""Faults of the database, in words an operator can act on."""

from givd.errors import GivdError


class DatabaseUnavailable(GivdError):
    """PostgreSQL cannot be started or reached just now."""


class SchemaError(GivdError):
    """A database that this version of givd cannot use."""
