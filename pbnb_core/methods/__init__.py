"""One module for each method, beside the parts that several of them share."""

from pbnb_core.methods.base import Method
from pbnb_core.methods.pbnb import PBnB

DEFAULT_METHOD: Method = PBnB()
