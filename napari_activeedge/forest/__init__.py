"""scikit-learn tree ensembles as flat arrays, evaluated without the GIL."""

from .fitting import fit_corrections, fit_forest
from .flat import Forest
