"""How the rows depend on each other, which decides where tests and estimates get their errors."""
