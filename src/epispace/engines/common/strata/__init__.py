"""Cells with groups or travel: who is exposed to whom, who moves, and what each cell saw."""
