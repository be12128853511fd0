"""The public functions, which gather their options and hand them on."""
