"""Recorded jobs: reading them from a job log, and fitting scenarios to them.

`reading.load_trace` takes these steps. `formats` opens the file as a table of text. `roles` finds
which column holds the arrivals, which the sizes, and so on. `cells` reads those columns as numbers,
dates or durations, and `rows` leaves out the rows that are no job. `jobs` joins the steps up and
returns a `Trace`. `summary` describes it and `fitting` makes a scenario of it, both with the daily
cycle that `cycle` finds. `estimate_column` gives every job an estimate, and `estimates` says how
good they are.

Two words recur. A column's role is what a job takes from it, such as "time" or "size". A clue is a
column that only helps to tell which rows are jobs, such as an id or a state.
"""
