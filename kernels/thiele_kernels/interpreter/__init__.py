"""The lane machine, which runs any program at once. Its one dispatch serves all the lanes of a block."""
