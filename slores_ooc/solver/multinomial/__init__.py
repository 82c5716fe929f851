"""The multinomial loss, on which the solver works as on any other. Coefficient `j * n_classes + k` is that of column j
for class k, and predictors are classes x samples."""
