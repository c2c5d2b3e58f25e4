"""The largest sizes that the package accepts. Each is checked before memory is taken."""

MAX_DEGREE = 19
# The covariance of the coefficients is dense: 200 MB at this size.
MAX_COEFFICIENTS = 5_000
# The coefficients of the largest random effect stay sparse.
MAX_RANDOM_LEVELS = 1_000_000
# Variables among which interactions are sought or tested: 4,950 pairs.
MAX_INTERACTING = 100
# Correlated errors make a smoothing spline's covariance dense.
MAX_CORRELATED_KNOTS = 1_000
# Entries of a dense table with a row for each observation: 1.6 GB.
MAX_DENSE_ENTRIES = 200_000_000
# A response is squared and summed, and floats reach from about 1e-308 to 1e308.
RESPONSE_SIZES = (1e-140, 1e150)
# The spread of a quantile fit is a weight too, which is squared again.
QUANTILE_RESPONSE_SIZES = (1e-100, 1e100)
MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_NESTING = 30
MAX_FORMULA_TERMS = 500
MAX_SAVED_BYTES = 250_000_000
MAX_SAVED_NESTING = 40
# Short values and empty lists take far more memory than the bytes that spell them.
MAX_SAVED_VALUES = 15_000_000
MAX_SAVED_CONTAINERS = 1_000_000
# Entries of all the compressed arrays together: 240 MB, which a loaded fit copies several times.
MAX_SAVED_ENTRIES = 30_000_000
