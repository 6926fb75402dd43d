//! Tobit, probit and Heckman models: estimation, specification tests and simulation.
//!
//! Each module uses only those listed before it: `numeric`, `model`, `inference`, `robust`,
//! `fit`, `simulation`.

mod error;
pub mod fit;
pub mod inference;
pub mod model;
pub mod numeric;
pub mod robust;
pub mod simulation;

pub use error::{Error, Result};

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;
