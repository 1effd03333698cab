"""The mathematics, and the compiler and machines that run it. They know no files, names or products."""
