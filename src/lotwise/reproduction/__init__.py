"""The papers' printed tables beside computed ones."""
