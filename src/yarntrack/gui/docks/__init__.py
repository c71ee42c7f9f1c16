"""The workbench: one step a file."""
