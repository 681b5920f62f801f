"""Users' functions with the values that they read from outside, as those were at one moment."""
