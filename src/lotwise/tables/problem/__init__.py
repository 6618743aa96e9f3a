"""Problem files and policies. `drafts` reads a problem, and `assembly` makes it a `Problem`."""
