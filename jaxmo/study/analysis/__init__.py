"""Reading a study: scores, statistics and the report."""
