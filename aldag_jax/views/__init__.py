"""Pictures, the report and export formats."""
