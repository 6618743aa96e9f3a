"""Users' files as bytes, cells and values. Nothing here knows of stock."""
