"""All that is drawn or replayed. No decision touches it, so it is the same for every policy."""
