"""Text, numbers, CSV files and workbooks as people save them, for every reader to share."""
