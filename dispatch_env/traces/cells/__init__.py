"""What the cells of a job log mean. A column is read at once, and in one spelling."""
