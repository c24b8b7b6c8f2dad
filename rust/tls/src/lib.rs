//! TLS whose handshake runs as a job.
