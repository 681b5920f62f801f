"""Pictures. Each returns a Matplotlib figure, and needs no display."""
