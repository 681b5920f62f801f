"""The numerical examples of the five papers, as declarations over the library."""
