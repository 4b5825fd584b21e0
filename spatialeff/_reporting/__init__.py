"""Show fits: the numbers of one, its summary and its plots, and several side by side."""
