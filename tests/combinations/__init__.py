"""Every model with every pair of options, and then every report. table.py says what must hold."""
