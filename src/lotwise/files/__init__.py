"""Users' files. `formats` and `values` read any table; the other folders each read one kind of input."""
