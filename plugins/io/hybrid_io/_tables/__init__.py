"""Tables: delimited text, GSLIB and xlsx."""
