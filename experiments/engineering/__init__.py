"""Model searches and schedules, beside Optuna and pymoo."""
