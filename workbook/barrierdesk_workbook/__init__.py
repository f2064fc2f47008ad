"""Writes the trader workbook. Run `python -m barrierdesk_workbook` after a change to it or to a built-in model."""
