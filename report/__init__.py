"""Results as pages, figures and files for other tools."""
