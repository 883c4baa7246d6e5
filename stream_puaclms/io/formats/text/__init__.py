"""Columns of numbers, as programs, spreadsheets and instruments save them."""
