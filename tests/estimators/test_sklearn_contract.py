from sklearn.utils.estimator_checks import parametrize_with_checks

from gsmodel import estimators


@parametrize_with_checks(
    [
        estimators.GroupSparseRegressor(),
        estimators.GroupSparseClassifier(),
        estimators.GroupFeatureSelector(),
        estimators.OutlierPursuit(),
        estimators.DictionaryOutlierPursuit(),
        estimators.StructuredDictionaryClassifier(),
    ]
)
def test_check_estimator(estimator, check):
    check(estimator)
