"""How a system or a task is added, and how installed plug-ins are found."""
