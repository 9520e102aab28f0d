"""Voxel-wise studies: from a table and images to maps, a table of clusters and a report."""

from adjscore.maps.results import MapResults
from adjscore.maps.study import fit_maps

__all__ = ["MapResults", "fit_maps"]
