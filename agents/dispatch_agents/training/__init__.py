"""Training: what all methods share, and the two that need no Stable-Baselines3."""
