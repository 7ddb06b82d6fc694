"""The record of forecasts that were really issued, and alerts about the newest of them."""
