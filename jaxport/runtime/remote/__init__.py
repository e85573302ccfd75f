"""Runs tasks on the workers of a Dask cluster or of a `concurrent.futures.Executor`.

The executor schedules the tasks, watches its workers and retries. This package only gets code and data to them.
"""
