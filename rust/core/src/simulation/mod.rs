//! Monte Carlo studies: draw, fit, test, and bootstrap within each replication.

pub mod design;
pub mod papers;
pub mod study;
