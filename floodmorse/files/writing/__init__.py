"""Write labels, tables, figures and records, whole or not at all."""
