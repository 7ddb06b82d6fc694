"""Users' code and other libraries' forecasters, as models."""
