"""The file formats of job logs. `opening` recognises each, and opens it as a `Table` of text."""
