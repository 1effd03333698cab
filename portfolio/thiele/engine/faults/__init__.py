"""Bad rows: which they are, at what date they fail, and why."""
