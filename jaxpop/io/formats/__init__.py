"""The readers of text formats, which hold a whole file in memory."""
