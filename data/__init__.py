"""Example problems and the papers' printed tables, as data files."""
