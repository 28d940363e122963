"""The stages as functions from one xarray Dataset to another."""
