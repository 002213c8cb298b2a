"""From what users pass to checked arrays. Every error about the input is raised here."""
