"""The routes, by subject. Those under /page/ serve only our page and may change; docs/routes.md lists the others."""
