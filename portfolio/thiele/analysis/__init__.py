"""Every command but `value`: a file for each, or a folder where it needs several."""
