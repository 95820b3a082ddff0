"""One driver, one ADMM step, and the parts that a method is made of."""
