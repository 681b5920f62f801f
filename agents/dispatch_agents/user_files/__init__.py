"""Users' own policies, named by a spec. Only this package runs code from a user's file."""
