"""An outcome as files: result.json, the two tables, the settings, and report.html."""
