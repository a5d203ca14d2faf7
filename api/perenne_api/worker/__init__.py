"""A worker is a supervisor, which holds leases, and a calculator, a process that it can kill.

So a run can be cancelled in the middle of compiled code, and one that exhausts memory takes down
neither the worker nor the server.
"""
