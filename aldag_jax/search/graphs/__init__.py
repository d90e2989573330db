"""Plain graphs: tabu search and PC."""
