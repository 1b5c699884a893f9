"""A system divided among a team of agents, as a batch and for other libraries."""

import lazy_loader

# On first use, because the batch imports modules that need this package's `seating`.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
