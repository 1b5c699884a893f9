"""The papers' experiments. Each system's file exports `reproduce(quick, data) -> Report`."""
