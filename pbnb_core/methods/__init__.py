"""One module for each method, beside the parts that several of them share."""

from pbnb_core.methods.base import Method
from pbnb_core.methods.guided_search import GuidedSearch

DEFAULT_METHOD: Method = GuidedSearch()
