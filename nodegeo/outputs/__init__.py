"""Tables and a summary in, files out: GIS layers, web pages, charts and exports."""
