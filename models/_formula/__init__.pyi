from . import response as response
from .analysis import Answer as Answer
from .analysis import Family as Family
from .analysis import FormulaFit as FormulaFit
from .analysis import analyse as analyse
from .counts import binomial_design as binomial_design
from .counts import count_design as count_design
from .design import Design as Design
