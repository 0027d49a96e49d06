"""Detector rows from files: darks, flats, binning and bad rays, up to line integrals."""
