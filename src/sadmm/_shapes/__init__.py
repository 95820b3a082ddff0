"""What the solver knows of a penalty. The public classes in ``penalties`` hand these out."""
