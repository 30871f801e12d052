"""Tables as tab-separated text. polars writes them; for long ones, `lines` is quicker."""
