"""Final products from an archive of files, with no database."""
