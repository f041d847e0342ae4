"""Reads tables with a column for each input and output, as people and spreadsheets write them."""
