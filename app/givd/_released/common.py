"""Released names that nothing in givd needs any more."""

import logging

from givd.gnss.timescales import DAY_S
from givd.models.margins import Margins

logger = logging.getLogger("givd")

TAIL_MARGIN, SPARSE_MARGIN, MAX_SPARSE_MARGIN = Margins.tail, Margins.sparse, Margins.max_sparse
ROUGHNESS_DOUBLES_S = Margins.roughness_doubles_s
SHARED_BIAS = 0.4
LONGEST_BIAS_SPAN_S = 3 * DAY_S
