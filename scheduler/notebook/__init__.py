"""parkgrid from Python: load a site, plan, simulate, and read results as DataFrames. Nothing here publishes a plan."""

from parkgrid.models.errors import InputError, ParkgridError
from parkgrid.scheduler.notebook.results import PlanResult, SimulationResult
from parkgrid.scheduler.notebook.site import LoadedSite, load_site

__all__ = ["InputError", "LoadedSite", "ParkgridError", "PlanResult", "SimulationResult", "load_site"]
