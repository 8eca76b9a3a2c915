"""Designs for prediction: each pick most lowers the variance of a fitted Gaussian process."""
