"""What the methods that use torch share. Every file here imports it."""
