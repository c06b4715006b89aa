"""The roles of a table's columns, which files and data frames share."""
