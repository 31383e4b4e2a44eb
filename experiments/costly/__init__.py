"""BayesOpt beside Optuna and BoTorch, at 50 and 100 evaluations."""
