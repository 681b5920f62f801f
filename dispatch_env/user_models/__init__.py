"""What `ObservationPolicy` is made of: running a user's function or model as it was trained."""
