//! A sample with one limit, moved and mirrored so that it is censored from the left at zero.

use super::{quantile, weighted_gram};
use crate::model::censored::{Censored, Scale};
use crate::model::limits::{Limit, Limits, Outcome};
use crate::numeric::panel::Panel;
use crate::{Error, Matrix, Result, Vector};

/// y = max(0, x'b + offset + error).
#[derive(Clone)]
pub struct LeftCensored {
    /// The Tobit's basis.
    pub(super) x: Matrix,
    pub(super) y: Vector,
    /// Minus the limit, unless a constant among the regressors absorbs it.
    pub(super) offset: Vector,
    pub(super) weights: Vector,
    /// The weights are inverse chances of being sampled, with mean 1, and not counts of copies.
    pub(super) sampled: bool,
    /// The slopes that come nearest to a constant 1, and whether they make it exactly.
    pub(super) constant: Vector,
    pub(super) has_constant: bool,
    /// The user's regressors are `x` times this.
    pub(super) units: Matrix,
    /// The Tobit's slopes are `sign` times ours plus `shift`.
    pub(super) sign: f64,
    shift: Vector,
}

impl LeftCensored {
    pub fn new(model: &Censored, outcome: &Outcome, sampled: bool) -> Result<Self> {
        let single = model
            .limits
            .single()
            .filter(|_| matches!(model.scale, Scale::Constant));
        let finite =
            single.filter(|(limit, _)| (0..model.rows()).all(|row| limit.at(row).is_finite()));
        let Some((limit, sign)) = finite else {
            return Err(Error::NotApplicable(
                "This needs a Tobit with a constant scale and exactly one limit, finite on every row.".into(),
            ));
        };
        let absorbed = match limit {
            Limit::Constant(value) if model.x.spans_constant() => *value,
            _ => 0.0,
        };
        Ok(Self {
            x: model.x.q.to_matrix(),
            y: Vector::from_fn(model.rows(), |row, _| {
                sign * (outcome.y.values()[row] - limit.at(row))
            }),
            offset: Vector::from_fn(model.rows(), |row, _| sign * (absorbed - limit.at(row))),
            weights: Vector::from_column_slice(model.weights.unpadded()),
            sampled,
            constant: model.x.means.clone(),
            has_constant: model.x.spans_constant(),
            units: model.x.r.clone(),
            sign,
            shift: &model.x.means * absorbed,
        })
    }

    pub(super) fn rows(&self) -> usize {
        self.x.nrows()
    }

    pub(super) fn width(&self) -> usize {
        self.x.ncols()
    }

    pub(super) fn select(&self, rows: &[usize]) -> Self {
        Self {
            x: self.x.select_rows(rows),
            y: self.y.select_rows(rows),
            offset: self.offset.select_rows(rows),
            weights: self.weights.select_rows(rows),
            sampled: self.sampled,
            constant: self.constant.clone(),
            has_constant: self.has_constant,
            units: self.units.clone(),
            sign: self.sign,
            shift: self.shift.clone(),
        }
    }

    pub(super) fn to_tobit(&self, slopes: &Vector) -> Vector {
        slopes * self.sign + &self.shift
    }

    pub(super) fn own_slopes(&self, tobit: &Vector) -> Vector {
        (tobit.rows(0, self.width()) - &self.shift) * self.sign
    }

    pub(super) fn fitted(&self, slopes: &Vector) -> Vector {
        &self.x * slopes + &self.offset
    }

    pub(super) fn positive_rows(&self) -> Vec<usize> {
        (0..self.rows()).filter(|&row| self.y[row] > 0.0).collect()
    }

    /// With their weights.
    pub(super) fn positive_outcomes(&self) -> Vec<(f64, f64)> {
        let pairs = self.y.iter().copied().zip(self.weights.iter().copied());
        pairs.filter(|pair| pair.0 > 0.0).collect()
    }

    /// The median positive outcome.
    pub(super) fn typical(&self) -> f64 {
        quantile(&mut self.positive_outcomes(), 0.5)
    }

    /// How many observations the rows marked 1 are.
    pub(super) fn count(&self, marks: &Vector) -> f64 {
        if self.sampled {
            marks.sum()
        } else {
            marks.dot(&self.weights)
        }
    }

    /// What each row's weight multiplies its variance by.
    pub(super) fn variance_weights(&self) -> Vector {
        self.weights.map(|weight| {
            if self.sampled {
                weight * weight
            } else {
                weight
            }
        })
    }

    /// The weighted sum of x x' times `factors`.
    pub(super) fn gram(&self, factors: &Vector) -> Matrix {
        weighted_gram(&self.x, &factors.component_mul(&self.weights))
    }

    /// Mirroring turns a quantile of the user's outcome round.
    pub(super) fn own_quantile(&self, quantile: f64) -> f64 {
        if self.sign > 0.0 {
            quantile
        } else {
            1.0 - quantile
        }
    }

    /// The slopes and sigma by maximum likelihood, and the triangle that makes `x` orthogonal.
    pub(super) fn maximum_likelihood(&self) -> Result<(Vector, f64, Matrix)> {
        let left = Limit::PerRow(Panel::from_values((-&self.offset).as_slice()));
        let limits = Limits {
            left,
            right: Limit::Constant(f64::INFINITY),
        };
        let outcome = Outcome::censor((&self.y - &self.offset).as_slice(), &limits);
        let model = Censored::tobit(
            Panel::from_matrix(&self.x),
            None,
            limits,
            Panel::from_values(self.weights.as_slice()),
        )?;
        if model.x.width() < self.width() {
            return Err(Error::Unidentified(
                "The regressors are collinear on these rows.".into(),
            ));
        }
        let theta = model.fit(&outcome)?.theta;
        Ok((
            model.x.to_original() * theta.rows(0, self.width()),
            theta[self.width()].exp(),
            model.x.r,
        ))
    }
}
