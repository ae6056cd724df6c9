"""The bundled plants, each NAME.py beside its mirror NAME.mo."""
