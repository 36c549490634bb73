import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.field import Field

UNIT = {"log_mean": 0.0, "log_std": 1.0, "length": 0.5}


def test_mean_and_std_are_the_fields_own():
    moments = Field(mean=1, std=0.1, length=1).gaussian_moments
    assert moments == pytest.approx((-0.004975, 0.099751), abs=5e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 1}, "either mean and std.*neither"),
        ({"mean": 1, "log_std": 1, "length": 1}, "given mean and log_std"),
        ({**UNIT, "mean": 1, "std": 1}, "either mean and std"),
        ({**UNIT, "distribution": "normal"}, "takes mean and std"),
        ({"mean": 1, "std": -1, "length": 1}, "std must be at least 0"),
        ({"mean": -1, "std": 1, "length": 1}, "lognormal field must be above 0"),
        ({"mean": 1, "std": 1}, "needs a correlation `length`"),
        ({**UNIT, "lenght": 1}, "Did you mean 'length'"),
        ({**UNIT, "length": [1, 0]}, "length must be above 0"),
        ({**UNIT, "covariance": "matérn"}, "Did you mean 'matern'"),
        ({**UNIT, "smoothness": 2}, "smoothness is for matern"),
        ({**UNIT, "n_terms": 0}, "n_terms must be at least 1"),
        ({**UNIT, "n_terms": [20, 10]}, "coarse to fine"),
        ({**UNIT, "n_terms": 5, "variance_share": 0.9}, "not both"),
        ({**UNIT, "variance_share": 95}, "below 1"),
        ({**UNIT, "scale_of_fluctuation": 1}, "length or scale_of_fluctuation, not both"),
        ({"distribution": "poisson", "mean": "2 + x"}, "need a continuous distribution"),
        ({**UNIT, "log_std": [1, 2]}, "log_std must be a finite number"),
        ({**UNIT, "nugget": 1}, "nugget must be below 1"),
        ({**UNIT, "name": "k x"}, "letters, digits and _"),
        ({**UNIT, "columns": ["x", "k"]}, "for measurements in a file"),
        ({**UNIT, "distribution": "lognormel"}, "Did you mean 'lognormal'"),
        ({"mean": 1, "std": 1, "cov": 1, "length": 1}, "given mean and std and cov"),
        ({"distribution": "uniform", "lower": "x", "upper": 2}, "by its name and its mean"),
        ({**UNIT, "measurements": [0.5, 0.5, 1]}, "rows of coordinates"),
        ({**UNIT, "measurements": [[0.5, 0.5, -3]]}, "not its logarithm"),
    ],
)
def test_a_bad_field_is_refused_on_construction(options, message):
    with pytest.raises(InputError, match=message):
        Field(**options)
