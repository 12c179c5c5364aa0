"""LANG: pronunciations in any form, fitted to any model."""
