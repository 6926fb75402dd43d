//! Monte Carlo studies: draw, fit, test, and bootstrap within each replication.

pub mod designs;
pub mod laws;
pub mod study;
