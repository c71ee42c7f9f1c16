"""Scans, tables of points and exports."""
