"""The client, and the jobs that it does."""
