"""What tests/released records of a release. It uses public names alone, so any release runs it."""
