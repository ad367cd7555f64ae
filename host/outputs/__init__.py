"""All that takes results: the table, JSON, CSV and plots."""
