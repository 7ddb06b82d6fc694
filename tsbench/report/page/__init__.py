"""The pieces, charts and number formats that every page shares."""
