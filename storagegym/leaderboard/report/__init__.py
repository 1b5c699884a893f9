"""Rankings as text, Markdown, CSV, a web page and pictures."""
