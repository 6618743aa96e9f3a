"""Bytes, text and cells: CSV, workbooks, TOML and JSON. Nothing here knows of stock."""
