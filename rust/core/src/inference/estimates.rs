//! Estimates with their covariance, in the user's units.

use super::covariance::transform;
use crate::model::report::Report;
use crate::numeric::ldl::Ldl;
use crate::{Matrix, Vector};

pub struct Estimates {
    pub params: Vector,
    pub cov: Matrix,
    /// `cov` is this times its transpose. Made on the orthogonal basis, it keeps the digits that
    /// the delta method would lose on `cov` when the terms are ill-conditioned.
    pub root: Matrix,
    /// The resamples behind the covariance, if any.
    pub draws: usize,
}

impl Estimates {
    /// `covariance` is that of the working parameters.
    pub fn new(report: Report, covariance: &Matrix) -> Self {
        let root = if covariance.iter().all(|value| value.is_finite()) {
            Ldl::new(covariance, 1e-14).root()
        } else {
            covariance * f64::NAN
        };
        Self {
            cov: transform(&report.jacobian, covariance),
            root: report.jacobian * root,
            params: Vector::from_vec(report.params),
            draws: 0,
        }
    }

    /// Where the usual theory does not hold, as on a boundary.
    pub fn without_errors(report: Report) -> Self {
        let size = report.jacobian.ncols();
        Self::new(report, &Matrix::from_element(size, size, f64::NAN))
    }
}
