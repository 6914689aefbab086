"""The one layer of files and URLs that every format reads and writes through."""
