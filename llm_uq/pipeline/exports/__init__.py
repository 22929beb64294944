"""A run's questions, answers and scores as plain tables, for files and for programs."""
