//! What a model tells the score tests: its equations, and what each row's outcome could have been.

use super::contract::{Data, Options};
use super::law::Family;
use crate::numeric::panel::Panel;

/// An equation that can be tested, by the numbers of its indices.
#[derive(Clone, Copy)]
pub struct Equation {
    /// "" for the outcome's; another is asked for as in "selection.reset".
    pub role: &'static str,
    pub mean: usize,
    /// That of log sigma. `None` where only the sign of the latent outcome is seen.
    pub scale: Option<usize>,
}

/// The model with one of the possible outcomes in every row.
pub struct Possibility<M> {
    pub model: M,
    /// Turns a row's likelihood into its chance: a quadrature weight, or zero to leave a row out.
    pub measure: Option<Panel>,
}

pub enum Support<M> {
    /// The indices are a mean, log sigma and the law's shapes, and the outcome is seen exactly
    /// between two limits. Beyond them it is censored, or else the row does not exist.
    Between { truncated: bool },
    /// Each row's chances sum to one over these.
    Listed(Vec<Possibility<M>>),
    /// The expected form cannot be had.
    Unknown,
}

/// The columns that `Model::standardize` fills for a chunk. All but the last are errors of the
/// law, infinite where there is no bound. None may be NaN, even in the padding.
pub struct Standardized<'a> {
    /// What is known of each row's error: equal where it is seen.
    pub low: &'a mut [f64],
    pub high: &'a mut [f64],
    /// The rest are read for `Support::Between` alone.
    pub left: &'a mut [f64],
    pub right: &'a mut [f64],
    pub inverse_sigma: &'a mut [f64],
}

/// The orders of Legendre polynomial in the test of a law.
pub fn smooth_orders(family: Family) -> usize {
    if family.shapes() > 0 { 6 } else { 4 }
}

/// A part of a model that shares no parameter with the rest.
pub struct Part {
    /// As in `Equation`.
    pub role: &'static str,
    pub model: &'static str,
    pub options: Options,
    pub data: Data,
    /// Where its rows lie among those of the whole.
    pub rows: Vec<usize>,
}
