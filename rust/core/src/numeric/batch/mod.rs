//! Arithmetic on a batch of draws in single precision, a draw to a lane.
//!
//! What the draws share, such as a regressor, is one number a row that all lanes read. No lanes are
//! ever added across, and even the small factorisations are vector code.

pub mod matrices;
pub mod normals;
pub mod special;
pub mod sums;

use super::vector::{BATCH, Pack, S};

/// The rows that are worked on at a time: a dozen `Column`s of them fit the first cache.
pub const STRIP: usize = 3 * BATCH;

/// A strip of a column that all draws share. It is zero past the last row.
pub type Shared = [f32; STRIP];
/// A strip of a column in which each draw has its own values.
pub type Column = [Pack; STRIP];
/// For the little arithmetic that is done outside kernels.
pub type Portable = S<f64>;
