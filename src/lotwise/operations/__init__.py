"""One module for each thing that a user asks for; the commands are thin wrappers round them."""
