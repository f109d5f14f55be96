"""Example data."""

from mrtbinary.datasets.food_log import load_food_log

__all__ = ["load_food_log"]
