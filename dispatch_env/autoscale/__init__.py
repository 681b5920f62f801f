"""The Gymnasium environment in which an agent is the autoscaler, single and vectorised."""
