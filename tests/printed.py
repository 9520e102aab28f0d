"""Comparison with figures as a paper prints them."""

import re

import numpy as np


def assert_printed(values, text):
    """Each value rounds to the matching number of `text`, at the digits printed there."""
    numbers, values = re.findall(r"-?(?:inf|\d+\.\d+)", text), np.ravel(values)
    ours = [f"{value:z.{len(number.partition('.')[2])}f}" for value, number in zip(values, numbers, strict=True)]
    assert ours == numbers, f"ours are {values.tolist()}"


def with_errors(fit):
    """Each estimate followed by its standard error."""
    return np.column_stack([fit.params, fit.bse])
