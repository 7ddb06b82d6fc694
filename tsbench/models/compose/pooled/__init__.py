"""Weights and calibration, learnt from the errors of many series at earlier origins."""
