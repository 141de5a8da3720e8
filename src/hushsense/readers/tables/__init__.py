"""Delimited text, JSON, workbooks and arrays, and what each of their columns is."""
