"""The DHT: identities, signed records, transport, routing, storage and replication.

It knows keys and records, and nothing about trust. Programs use it through `nodes`; nothing here
is a public interface. Read in this order:

    identity, records, network   what is stored, by whom, and where
    handshake, connection, tcp   the authenticated transport
    links                        hedged calls
    routing, view, membership    who is on the ring
    seeds, absences              the ways in, and who has gone
    database, store              what a node holds
    reconcile, replication       how copies heal
    quorum, leases               durable writes and fresh reads
    roster                       closed networks
    router                       how a client finds a key
    peer, client                 the two ways to take part
"""
