//! Truncated regression, and the two-part model of Cragg (1971) that puts a probit before it.

use super::censored::{Censored, regressor_basis};
use super::contract::{Data, Model, Options, take};
use super::forward::{self, Row};
use super::law::Law;
use super::likelihood::{self, LOGLIK, Likelihood, TERMS, advance_in_precision, curvature, score};
use super::limits::{Limits, Outcome};
use super::report::Report;
use crate::numeric::basis::Basis;
use crate::numeric::jet::Jet;
use crate::numeric::newton::{EXACT, Objective, Optimum, maximize};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::multiply_by;
use crate::numeric::vector::{Register, V};
use crate::{Error, Result, Vector};

/// The parameters are the slopes on `x.q`, then log sigma. Rows of weight zero take no part.
#[derive(Clone)]
pub struct Truncated {
    pub x: Basis,
    y: Panel,
    limits: Limits,
    weights: Panel,
}

impl Truncated {
    pub fn from_parts(x: Panel, y: Panel, limits: Limits, weights: Panel) -> Result<Self> {
        Ok(Self {
            x: regressor_basis(x, &weights)?,
            y,
            limits,
            weights,
        })
    }

    fn maximum(&self) -> Result<Optimum> {
        let width = self.x.width();
        let rows = self
            .weights
            .values()
            .iter()
            .filter(|&&weight| weight > 0.0)
            .count();
        if rows <= width {
            return Err(Error::Unidentified(format!(
                "Only {rows} rows lie between the limits, too few for {width} coefficients and sigma. \
                 Check the limits, or use fewer regressors or more rows."
            )));
        }
        let start = likelihood::least_squares(&self.x.q, &self.y, &self.weights);
        if likelihood::is_perfect_fit(&start, width) {
            return Err(likelihood::perfect_fit());
        }
        let ceiling = start[width] + 300f64.ln();
        let optimum = maximize(self, start, width + 1, EXACT)?;
        if !optimum.converged || optimum.theta[width] > ceiling {
            return Err(Error::NotConverged(
                "The truncated normal likelihood has no maximum: sigma grows without end, as it does \
                 when the outcome falls away from the limit no faster than an exponential law. Model \
                 its logarithm, or in a two-part model use outcome=\"lognormal\"."
                    .into(),
            ));
        }
        Ok(optimum)
    }
}

impl Row<2> for Truncated {
    #[inline(always)]
    fn loglik<R: Register>(&self, [mean, log_sigma]: [Jet<R, 2>; 2], row: usize) -> Jet<R, 2> {
        let (mean, log_sigma) = forward::in_precision(mean, log_sigma, 2.0);
        let inverse = (-log_sigma).exp();
        let e = (V::load(self.y.values(), row) - mean) * inverse;
        let low = (self.limits.left.load(row) - mean) * inverse;
        let high = (self.limits.right.load(row) - mean) * inverse;
        Law::Normal.log_density(e) - log_sigma - Law::Normal.log_mass(low, high)
    }
}

impl Likelihood for Truncated {
    fn weights(&self) -> &Panel {
        &self.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        vec![Some(&self.x.q), None]
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        forward::row_terms(self, &self.regressors(), theta, chunk, terms);
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        advance_in_precision(theta, step, self.x.width(), 2.0)
    }
}

/// The parameters are those of `amount`, then those of `participation`. The parts share none, but
/// are one likelihood here so that clusters can tie their scores together.
#[derive(Clone)]
pub struct TwoPart {
    pub amount: Truncated,
    pub participation: Censored,
    taking_part: Outcome,
    /// 1 on the rows that take part.
    indicator: Panel,
    /// Turns the likelihood of a logarithm into that of the amount.
    log_jacobian: f64,
}

impl TwoPart {
    /// The amount counts where `taking_part` has side 1. A `lognormal` one is the excess of `y`
    /// over the left limit.
    pub fn from_parts(
        x: Panel,
        mut y: Panel,
        mut limits: Limits,
        lognormal: bool,
        participation: Censored,
        taking_part: Outcome,
    ) -> Result<Self> {
        let weights = taking_part.weights_on(1.0, &participation.weights);
        let indicator = taking_part.weights_on(1.0, &Panel::constant(y.rows(), 1.0));
        let mut log_jacobian = 0.0;
        if lognormal {
            for (row, (y, &weight)) in y.values_mut().iter_mut().zip(weights.values()).enumerate() {
                *y = if weight > 0.0 {
                    (*y - limits.left.at(row)).ln()
                } else {
                    0.0
                };
                log_jacobian -= weight * *y;
            }
            limits = Limits::constant(f64::NEG_INFINITY, f64::INFINITY);
        }
        Ok(Self {
            amount: Truncated::from_parts(x, y, limits, weights)?,
            participation,
            taking_part,
            indicator,
            log_jacobian,
        })
    }

    fn maximum(&self) -> Result<Optimum> {
        let probit = self
            .participation
            .fit(&self.taking_part)
            .map_err(|error| error.in_equation("selection"))?;
        let amount = self.amount.maximum()?;
        let both = amount.theta.iter().chain(&probit.theta).copied();
        let theta = Vector::from_vec(both.collect());
        let mut at = self.evaluate(&theta);
        at.value += self.log_jacobian;
        Ok(Optimum {
            at,
            theta,
            ..amount
        })
    }
}

impl Likelihood for TwoPart {
    fn weights(&self) -> &Panel {
        &self.participation.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        vec![Some(&self.amount.x.q), None, Some(&self.participation.x.q)]
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let indicator = self.indicator.part(chunk);
        let (rows, first) = (indicator.len(), self.amount.x.width() + 1);
        let mut probit = Scratch::new(TERMS);
        let slopes = theta.rows(first, theta.len() - first).into_owned();
        self.participation
            .given(&self.taking_part)
            .row_terms(&slopes, chunk, &mut probit);
        self.amount.row_terms(theta, chunk, terms);
        (0..score(2)).for_each(|j| multiply_by(indicator, terms.column_mut(j, rows)));
        for (sum, own) in terms
            .column_mut(LOGLIK, rows)
            .iter_mut()
            .zip(probit.column(LOGLIK, rows))
        {
            *sum += own;
        }
        terms
            .column_mut(score(2), rows)
            .copy_from_slice(probit.column(score(0), rows));
        terms
            .column_mut(curvature(2, 2), rows)
            .copy_from_slice(probit.column(curvature(0, 0), rows));
        (0..2).for_each(|earlier| terms.column_mut(curvature(2, earlier), rows).fill(0.0));
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        Likelihood::advance(&self.amount, theta, step)
    }
}

impl Model for Truncated {
    fn new(data: Data, _options: &Options) -> Result<Self> {
        Self::from_parts(data.x, data.y, data.limits, data.weights)
    }

    fn fit(&self, _start: Option<&Vector>) -> Result<Optimum> {
        self.maximum()
    }

    fn report(&self, theta: &Vector) -> Report {
        Report::new(theta)
            .slopes("outcome", &self.x, 0)
            .sigma(self.x.width())
    }
}

impl Model for TwoPart {
    fn new(mut data: Data, options: &Options) -> Result<Self> {
        let probit = Censored::probit(take(&mut data.others, "selection")?, None, data.weights)?;
        let taking_part = Outcome::binary(take(&mut data.extras, "selected")?.unpadded());
        let lognormal = options.text("outcome") == Some("lognormal");
        Self::from_parts(data.x, data.y, data.limits, lognormal, probit, taking_part)
    }

    fn fit(&self, _start: Option<&Vector>) -> Result<Optimum> {
        self.maximum()
    }

    fn report(&self, theta: &Vector) -> Report {
        let x = &self.amount.x;
        Report::new(theta)
            .slopes("outcome", x, 0)
            .slopes("selection", &self.participation.x, x.width() + 1)
            .sigma(x.width())
    }
}
