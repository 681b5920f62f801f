"""The arrays that a farm is made of."""
