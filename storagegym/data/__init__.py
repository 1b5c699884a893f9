"""From files to checked series on a regular grid. `storagegym.data.reader.load_series` is the way in."""
