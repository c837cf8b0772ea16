"""What a finished run, sweep or inspection says: outcomes, curves, tables and a verdict."""
