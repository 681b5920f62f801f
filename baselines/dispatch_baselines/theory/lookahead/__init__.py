"""What a server is worth to the lookahead policy, which also plans where the next job goes."""
