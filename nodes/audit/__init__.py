"""The jobs that check signed records themselves: verifying an answer, backup and restore."""
