"""GeoPackages, with a QGIS style for each layer and a description of each field."""
