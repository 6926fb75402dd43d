//! Estimates with their covariance, in the user's units.

use super::covariance::transform;
use crate::model::report::Report;
use crate::numeric::ldl::{DEPENDENT, Ldl};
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
            // What rounding leaves of a lost rank must not pass for a variance in a Wald test.
            Ldl::new(covariance, DEPENDENT).root()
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

    /// The mean ratio of these variances to those of `independent` rows: trace(H^-1 V) / p, for a
    /// sandwich with the filling V. NaN without standard errors.
    pub fn design_effect(&self, independent: &Self) -> f64 {
        let (mut base, mut own) = (independent.root.clone(), self.root.clone());
        if !(base.sum() + own.sum()).is_finite() {
            return f64::NAN;
        }
        for (mut base, mut own) in base.row_iter_mut().zip(own.row_iter_mut()) {
            let error = base.norm().max(f64::MIN_POSITIVE);
            base /= error;
            own /= error;
        }
        let factors = base.svd(true, true);
        let ratios = factors.solve(&own, 1e-13);
        ratios.map_or(f64::NAN, |ratios| {
            ratios.norm_squared() / factors.rank(1e-13) as f64
        })
    }

    /// Where the usual theory does not hold, as on a boundary.
    pub fn without_errors(report: Report) -> Self {
        let size = report.jacobian.ncols();
        Self::new(report, &Matrix::from_element(size, size, f64::NAN))
    }
}
