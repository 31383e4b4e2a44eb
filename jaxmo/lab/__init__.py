"""Campaigns whose record is kept elsewhere: in a sheet, or in a study of Optuna's."""
