"""From files to checked series on a regular grid. `reader.load_series` is the way in.

Importing this registers the built-in data sets, as a plug-in registers its own.
"""

from storagegym.data.sets import register_data_set

register_data_set("citylearn", f"{__name__}.citylearn:read_citylearn", fetch=f"{__name__}.citylearn:fetch")
register_data_set("simbench", f"{__name__}.simbench:profiles")
register_data_set("aemo", f"{__name__}.aemo:default_files", fetch=f"{__name__}.aemo:fetch", holds="prices")
