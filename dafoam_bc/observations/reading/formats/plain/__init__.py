"""Delimited text and workbooks: the header, and the titles between blocks of numbers."""
