"""scikit-learn estimators, written in the language."""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(
        'gsmodel.estimators needs scikit-learn: pip install "gsmodel[sklearn]"'
    ) from error

from gsmodel.estimators._cross_validated import GroupSparseClassifierCV, GroupSparseRegressorCV
from gsmodel.estimators._dictionary import StructuredDictionaryClassifier
from gsmodel.estimators._linear import GroupSparseClassifier, GroupSparseRegressor
from gsmodel.estimators._outliers import DictionaryOutlierPursuit, OutlierPursuit
from gsmodel.estimators._selector import GroupFeatureSelector

__all__ = [
    "DictionaryOutlierPursuit",
    "GroupFeatureSelector",
    "GroupSparseClassifier",
    "GroupSparseClassifierCV",
    "GroupSparseRegressor",
    "GroupSparseRegressorCV",
    "OutlierPursuit",
    "StructuredDictionaryClassifier",
]
