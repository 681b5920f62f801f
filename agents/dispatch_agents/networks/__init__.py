"""The networks that agents are made of, as plain arrays and as compiled rules."""
