"""The load balancer: which service to call next, and what each call says about that service.

It knows nothing of the overlay. The client hands it a way to ask for rankings and a way to publish
observations.
"""
