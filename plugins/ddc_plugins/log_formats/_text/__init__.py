"""Tables in lines of text or in the rows of a sheet, and finding their layout."""
