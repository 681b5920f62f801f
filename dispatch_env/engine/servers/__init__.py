"""What happens inside one server."""
