"""A model and a request, checked against each other and against each policy file's columns."""
