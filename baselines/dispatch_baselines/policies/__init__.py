"""The policies: each file has a compiled rule, and the function that sets it up."""
