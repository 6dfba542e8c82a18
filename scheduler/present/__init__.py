"""Plans and results as pages, charts, tables and words."""
