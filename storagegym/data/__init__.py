"""From files to checked series on a regular grid. `reader.load_series` is the way in.

Importing this registers the built-in data sets, as a plug-in registers its own.
"""

from storagegym.data.sets.catalog import register_data_set

register_data_set(
    "citylearn", f"{__name__}.sets.citylearn:read_citylearn", fetch=f"{__name__}.sets.citylearn:fetch"
)
register_data_set("simbench", f"{__name__}.sets.simbench:profiles")
register_data_set(
    "aemo", f"{__name__}.sets.aemo:default_files", fetch=f"{__name__}.sets.aemo:fetch", holds="prices"
)
