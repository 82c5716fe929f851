"""PLINK's conventions for sample IDs and missing values, which its genotype files and its tables share."""

import re

import numpy as np

from slores_ooc.schema.names import absent_values, as_text, factorised


def plink_missing(values: np.ndarray) -> np.ndarray:
    """PLINK writes a missing phenotype as -9, and also as 0 where 1 and 2 are control and case."""
    distinct, codes = factorised(as_text(values))
    words = [re.sub(r"\.0*$", "", word) for word in distinct.tolist()]
    present = set(np.array(words, object)[~absent_values(distinct)])
    case_control = "2" in present and present <= {"-9", "0", "1", "2"}
    return np.array([word == "-9" or (word == "0" and case_control) for word in words], bool)[codes]
