"""Finds the code in the pages of a manual."""

import re


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(pages):
    """Their storagegym commands, except those for a cluster, which has its own test."""
    lines = {line for page in pages for block in blocks(page, "sh") for line in block.splitlines()}
    bare = {line.partition(" #")[0].strip() for line in lines}
    return sorted(line for line in bare if line.startswith("storagegym") and "--scheduler" not in line)
