"""A plan as the planner reads it: what to check, the lines with their reasons, the workbook and the page."""
