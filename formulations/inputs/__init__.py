"""What a problem is: its columns, its supply tree and its constraints. `problem_checks.checked` vouches for one."""
