"""The stages that one batch of policies goes through before its results."""
