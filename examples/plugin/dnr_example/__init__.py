"""One plug-in of each kind. The page docs/plugins.md explains them."""
