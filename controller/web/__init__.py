"""The live page: a server on loopback over the Python API, and the page that it serves."""
