//! A sample with one limit, moved and mirrored so that it is censored from the left at zero.

use super::quantile;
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
    /// The user's regressors are `x` times this.
    pub(super) units: Matrix,
    /// The Tobit's slopes are `sign` times ours plus `shift`.
    pub(super) sign: f64,
    shift: Vector,
}

impl LeftCensored {
    /// The model must have unit weights.
    pub fn new(model: &Censored, outcome: &Outcome) -> Result<Self> {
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

    /// The median positive outcome.
    pub(super) fn typical(&self) -> f64 {
        quantile(self.y.iter().copied().filter(|&y| y > 0.0).collect(), 0.5)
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
            Panel::constant(self.rows(), 1.0),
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
