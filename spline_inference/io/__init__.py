"""Reading tables and saved fits."""
