"""Drives the `restante` binary, and other people's clients and servers, from outside.

A test derives from `case.Case`, which owns its folder and processes. To add a client, implement
`client.Client` and list it in test_transfers.py.
"""
