//! The selection model of Heckman (1979), and its maximum likelihood.

use super::censored::{Censored, regressor_basis};
use super::contract::Outcomes;
use super::likelihood::{self, LOGLIK, Likelihood, TERMS, advance_in_precision, curvature, score};
use super::limits::Outcome;
use super::report::Report;
use super::rho_search::{self, Peaks, Profile};
use crate::numeric::basis::Basis;
use crate::numeric::normal::{self, LN_ROOT_TWO_PI};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::linear_index;
use crate::numeric::vector::{V, kernel};
use crate::{Error, Result, Vector};

#[derive(Clone)]
pub struct Selection {
    /// Orthogonal on the selected rows. The other rows matter to simulation alone.
    pub x: Basis,
    pub probit: Censored,
}

/// A sample: who is selected (side 1), and their outcomes. `y` is finite everywhere.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub model: &'a Selection,
    pub selected: &'a Outcome,
    pub y: &'a Panel,
}

impl Selection {
    pub fn new(x: Panel, z: Panel, selected: &Outcome, weights: Panel) -> Result<Self> {
        let x = regressor_basis(x, &selected.weights_on(1.0, &weights))?;
        let rows = selected
            .side
            .values()
            .iter()
            .filter(|&&side| side > 0.0)
            .count();
        if rows <= x.width() + 1 {
            return Err(Error::Unidentified(format!(
                "Only {rows} rows are selected, too few for {} coefficients, sigma and rho. Use fewer \
                 regressors or more rows.",
                x.width()
            )));
        }
        Ok(Self {
            x,
            probit: Censored::probit(z, None, weights)?,
        })
    }
}

/// The outcomes of a sample whose rows are selected where `index` is positive.
pub fn select(latent: &[f64], index: &[f64]) -> Outcomes {
    let rows = latent.iter().zip(index);
    let (y, selected): (Vec<f64>, Vec<f64>) = rows
        .map(|(&y, &index)| {
            if index > 0.0 {
                (y, 1.0)
            } else {
                (f64::NAN, 0.0)
            }
        })
        .unzip();
    vec![
        ("y", Panel::from_values(&y)),
        ("selected", Panel::from_values(&selected)),
    ]
}

impl Selection {
    /// The parameters are the slopes on `x.q`, log sigma, the probit's slopes and atanh rho.
    pub fn report(&self, theta: &Vector) -> Report {
        let (width, rho) = (self.x.width(), rho_search::rho(theta));
        let (sigma, by_angle, last) = (theta[width].exp(), 1.0 - rho * rho, theta.len() - 1);
        Report::new(theta)
            .slopes("outcome", &self.x, 0)
            .slopes("selection", &self.probit.x, width + 1)
            .sigma(width)
            .scalar("rho", rho, &[(last, by_angle)])
            .scalar(
                "mills",
                rho * sigma,
                &[(width, rho * sigma), (last, sigma * by_angle)],
            )
    }
}

impl Sample<'_> {
    /// Searches over all of rho or, with `start_rho`, climbs from there alone.
    pub fn maximum_likelihood(
        &self,
        probit_slopes: &Vector,
        start_rho: Option<f64>,
    ) -> Result<Peaks> {
        let weights = self.selected.weights_on(1.0, &self.model.probit.weights);
        let outcome = likelihood::least_squares(&self.model.x.q, self.y, &weights);
        if likelihood::is_perfect_fit(&outcome, self.model.x.width()) {
            return Err(likelihood::perfect_fit());
        }
        let start = outcome.iter().chain(probit_slopes).copied().collect();
        let profile = Profile::new(self, start)?;
        if let Some(rho) = start_rho {
            return profile.climb(rho);
        }
        profile.search(0.1)?.ok_or_else(|| {
            Error::NotConverged(
                "The likelihood is flat in rho or could not be maximised. Add a regressor that moves \
                 selection but not the outcome, or use method=\"twostep\"."
                    .into(),
            )
        })
    }
}

kernel! {
    /// On entry the scores' columns hold the outcome's mean and the probit's index.
    fn selection_terms<R>(y: &[f64], sides: &[f64], log_sigma: f64, angle: f64, terms: [&mut [f64]; TERMS]) {
        let (inverse, sinh, cosh) = ((-log_sigma).exp(), angle.sinh(), angle.cosh());
        for at in V::<R>::steps(y.len()) {
            let selected = V::<R>::load(sides, at).gt(0.0);
            let one = selected.select(1.0, 0.0);
            let r = selected.select((V::<R>::load(y, at) - V::load(terms[score(0)], at)) * inverse, 0.0);
            let index = V::<R>::load(terms[score(2)], at);
            // The row's probability, given its outcome, is Phi(q).
            let q = selected.select(index * cosh + r * sinh, -index);
            let (log_probability, hazard) = normal::log_tail(-q);
            let first = [one * (-sinh * inverse), r * -sinh, selected.select(cosh, -1.0), one * (index * sinh + r * cosh)];
            let by_angle = [one * (-cosh * inverse), r * -cosh, one * sinh, one * q];
            let mut values = [V::splat(0.0); TERMS];
            values[LOGLIK] = log_probability - r * r * 0.5 - one * (LN_ROOT_TWO_PI + log_sigma);
            values[score(0)] = r * inverse;
            values[score(1)] = r * r - one;
            values[curvature(0, 0)] = one * (inverse * inverse);
            values[curvature(1, 0)] = r * inverse;
            values[curvature(1, 1)] = r * r + one;
            for j in 0..4 {
                values[score(j)] = hazard.value.mul_add(first[j], values[score(j)]);
                values[curvature(3, j)] = values[curvature(3, j)] - hazard.value * by_angle[j];
            }
            for j in 0..4 {
                let bent = hazard.value * hazard.excess * first[j];
                for k in 0..=j {
                    values[curvature(j, k)] = bent.mul_add(first[k], values[curvature(j, k)]);
                }
            }
            for j in 0..TERMS {
                values[j].store(terms[j], at);
            }
        }
    }
}

impl Likelihood for Sample<'_> {
    fn weights(&self) -> &Panel {
        &self.model.probit.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        vec![
            Some(&self.model.x.q),
            None,
            Some(&self.model.probit.x.q),
            None,
        ]
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let (x, z) = (
            self.model.x.q.chunk(chunk),
            self.model.probit.x.q.chunk(chunk),
        );
        linear_index(x, theta.as_slice(), terms.column_mut(score(0), x.rows));
        linear_index(
            z,
            &theta.as_slice()[x.count + 1..],
            terms.column_mut(score(2), x.rows),
        );
        let (log_sigma, angle) = (theta[x.count], theta[theta.len() - 1]);
        selection_terms(
            self.y.part(chunk),
            self.selected.side.part(chunk),
            log_sigma,
            angle,
            terms.split(x.rows),
        );
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        advance_in_precision(theta, step, self.model.x.width(), 1.0)
    }
}
