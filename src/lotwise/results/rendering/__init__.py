"""How a `View` is shown in a terminal and on a page."""
