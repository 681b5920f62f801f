"""The kinds of job log. Each gives a `Table`, whose cells are text."""
