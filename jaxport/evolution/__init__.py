"""The loop that runs a population method, in batches and across devices."""
