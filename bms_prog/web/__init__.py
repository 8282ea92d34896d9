"""The live page and its routes: the JSON API, editing, metrics and the health check."""
