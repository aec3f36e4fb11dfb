"""The napari panel. No other package imports napari or Qt, and this one only once it is used."""

from .launcher import launch
