"""Scans, point tables, the project folder and exports."""
