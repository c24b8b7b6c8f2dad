//! The Node-API back end.
