"""Small tables beside the data: labels, covariates, weights, folds, penalty factors."""
