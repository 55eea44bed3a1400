"""Saved fits, as docs/file-format.md describes them."""
