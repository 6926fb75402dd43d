//! Numerical building blocks that know nothing of any model.

pub(crate) mod aligned;
pub mod basis;
pub(crate) mod batch;
pub mod bivariate;
pub mod chi_squared;
pub mod cone;
pub mod eigen;
pub(crate) mod elementary;
pub mod hermite;
pub(crate) mod jet;
pub mod ldl;
pub mod memory;
pub mod newton;
pub mod normal;
pub mod panel;
pub mod parallel;
pub mod precision;
pub(crate) mod products;
pub(crate) mod quadrature;
pub mod random;
pub mod shocks;
pub(crate) mod simplex;
pub(crate) mod student;
pub mod truncated;
pub mod vector;
