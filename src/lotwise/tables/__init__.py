"""Users' tables, read and checked: a history, the tables of a plan, a problem."""
