"""Calibrate physical models against clustered, spatially correlated field surveys."""

from geocal import datasets
from geocal._accessor import DataArrayAccessor, DatasetAccessor
from geocal._fitting.bootstrap import Bootstrap
from geocal._fitting.costs import Cost
from geocal._fitting.result import Calibration
from geocal._fitting.validation import CrossValidation
from geocal._geostats.covariance import Covariance, Exponential, Gaussian, Matern, Spherical
from geocal._geostats.variogram import Variogram
from geocal._inference.posterior import Posterior
from geocal._likelihood.error_model import ErrorModel
from geocal._loading import load
from geocal._models.command import CommandModel
from geocal._models.hazard import exceedance
from geocal._models.model import Model
from geocal._models.parameters import Parameter
from geocal._models.simple_models import ConstantMean, FunctionModel
from geocal._models.sums import SumModel
from geocal._spatial.contours import Contour, Contours
from geocal._spatial.grain_sizes import with_grain_sizes
from geocal._spatial.grid_layout import grid
from geocal._spatial.joining import concat
from geocal._spatial.observations import observations
from geocal._spatial.readers import read_observations
from geocal._tephra.model import Tephra2
from geocal._tephra.thickness import thickness_to_load
from geocal._tephra.thinning import Thinning
from geocal._tephra.vent import Vent
from geocal._tephra.wind import Wind
from geocal._tephra.wind_files import read_wind, read_winds
from geocal._tephra.wind_range import WindRange
from geocal.errors import GeocalError, GeocalWarning, InputError, MissingExtraError, TooLargeError

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "Calibration",
    "CommandModel",
    "ConstantMean",
    "Contour",
    "Contours",
    "Cost",
    "Covariance",
    "CrossValidation",
    "DataArrayAccessor",
    "DatasetAccessor",
    "ErrorModel",
    "Exponential",
    "FunctionModel",
    "Gaussian",
    "GeocalError",
    "GeocalWarning",
    "InputError",
    "Matern",
    "MissingExtraError",
    "Model",
    "Parameter",
    "Posterior",
    "Spherical",
    "SumModel",
    "Tephra2",
    "Thinning",
    "TooLargeError",
    "Variogram",
    "Vent",
    "Wind",
    "WindRange",
    "concat",
    "datasets",
    "exceedance",
    "grid",
    "load",
    "observations",
    "read_observations",
    "read_wind",
    "read_winds",
    "thickness_to_load",
    "with_grain_sizes",
]
