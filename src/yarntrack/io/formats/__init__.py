"""One reader for each family of scan files."""
