"""A stored run as one HTML file that needs nothing else."""

from photonctl.reports.writing import write_report

__all__ = ["write_report"]
