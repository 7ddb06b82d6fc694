"""Tables of prices, calendars and attributes, which are joined to the series."""
