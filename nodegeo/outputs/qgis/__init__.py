"""What a GeoPackage tells QGIS: a style for each layer, and the meaning of each field."""
