"""What the operations return, and how it is shown in a terminal, a notebook and a file."""
