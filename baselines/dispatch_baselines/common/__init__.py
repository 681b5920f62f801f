"""What the policies are built from: definitions, specs, scores, and orders of the servers."""
