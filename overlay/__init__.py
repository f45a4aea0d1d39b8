"""The DHT. It knows keys and signed records, and nothing about trust. Nothing here is public.

A node takes part through `peer`, and a program through `client`.
"""
