"""The layouts that explain a network, and how well."""
