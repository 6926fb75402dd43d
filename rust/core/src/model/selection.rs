//! The selection model of Heckman (1979), and its maximum likelihood.

use super::censored::{Censored, regressor_basis};
use super::contract::Outcomes;
use super::likelihood::{self, LOGLIK, Likelihood, TERMS, advance_in_precision, curvature, score};
use super::limits::Outcome;
use super::report::Report;
use crate::numeric::basis::Basis;
use crate::numeric::newton::{EXACT, Optimum, maximize};
use crate::numeric::normal::{self, LN_ROOT_TWO_PI};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::parallel;
use crate::numeric::products::linear_index;
use crate::numeric::vector::{V, kernel};
use crate::{Error, Result, Vector};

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

/// The profile is traced at these values of atanh rho on either side of zero. The last, where rho
/// is within 1e-6 of one, stands for the boundary.
const GRID: [f64; 16] = [
    0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.5, 1.8, 2.2, 2.6, 3.1, 3.7, 4.4, 5.2, 6.2, 7.3,
];
const EDGE: f64 = GRID[GRID.len() - 1];

/// The parameters are the slopes on `x.q`, log sigma, the probit's slopes and atanh rho.
pub struct MaximumLikelihood {
    pub optimum: Optimum,
    /// The likelihood is highest as rho goes to -1 or 1.
    pub at_boundary: bool,
    /// The log-likelihood with rho zero.
    pub independent_loglik: f64,
    /// Rho and the log-likelihood at the lower local maxima.
    pub other_modes: Vec<(f64, f64)>,
}

impl MaximumLikelihood {
    pub fn rho(&self) -> f64 {
        let angle = self.optimum.theta[self.optimum.theta.len() - 1];
        if self.at_boundary {
            angle.signum()
        } else {
            angle.tanh()
        }
    }

    pub fn report(&self, model: &Selection) -> Report {
        let (theta, width, rho) = (&self.optimum.theta, model.x.width(), self.rho());
        let (sigma, by_angle, last) = (theta[width].exp(), 1.0 - rho * rho, theta.len() - 1);
        Report::new(theta)
            .slopes("outcome", &model.x, 0)
            .slopes("selection", &model.probit.x, width + 1)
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
    /// The likelihood is concave for a fixed rho, so trace that profile and climb each of its
    /// peaks. With `start_rho`, climb from there alone.
    pub fn maximum_likelihood(
        &self,
        probit_slopes: &Vector,
        start_rho: Option<f64>,
    ) -> Result<MaximumLikelihood> {
        let weights = self.selected.weights_on(1.0, &self.model.probit.weights);
        let outcome = likelihood::least_squares(&self.model.x.q, self.y, &weights);
        if likelihood::is_perfect_fit(&outcome, self.model.x.width()) {
            return Err(likelihood::perfect_fit());
        }
        let start = Vector::from_vec(
            outcome
                .iter()
                .chain(probit_slopes)
                .copied()
                .chain([0.0])
                .collect(),
        );
        let last = start.len() - 1;
        let centre = maximize(self, start, last, EXACT)?;
        if let Some(rho) = start_rho {
            return self.climb(centre, rho);
        }
        let mut halves = parallel::map(2, |half| self.trace(&centre, [-1.0, 1.0][half]));
        let (upper, mut profile) = (halves.remove(1)?, halves.remove(0)?);
        let independent_loglik = centre.at.value;
        profile.reverse();
        profile.push(centre);
        profile.extend(upper);

        let height = |i: usize| {
            profile
                .get(i)
                .map_or(f64::NEG_INFINITY, |point| point.at.value)
        };
        let (mut modes, mut highest) = (Vec::<Optimum>::new(), f64::NEG_INFINITY);
        for (i, point) in profile.iter().enumerate() {
            if height(i) < height(i.wrapping_sub(1)) || height(i) < height(i + 1) {
                continue;
            }
            let free = if point.theta[last].abs() == EDGE {
                last
            } else {
                last + 1
            };
            let peak = maximize(self, point.theta.clone(), free, EXACT)?;
            highest = highest.max(peak.at.value);
            let is_new = modes
                .iter()
                .all(|mode| (mode.theta[last] - peak.theta[last]).abs() > 1e-4);
            if peak.converged && peak.theta[last].abs() <= EDGE && is_new {
                modes.push(peak);
            }
        }
        modes.sort_by(|a, b| b.at.value.total_cmp(&a.at.value));

        if modes
            .first()
            .is_none_or(|best| best.at.value < highest - 0.2)
        {
            return Err(Error::NotConverged(
                "The likelihood is flat in rho or could not be maximised. Add a regressor that moves \
                 selection but not the outcome, or use method=\"twostep\"."
                    .into(),
            ));
        }
        let optimum = modes.remove(0);
        Ok(MaximumLikelihood {
            at_boundary: optimum.theta[last].abs() == EDGE,
            other_modes: modes
                .iter()
                .map(|mode| (mode.theta[last].tanh(), mode.at.value))
                .collect(),
            optimum,
            independent_loglik,
        })
    }

    fn climb(&self, centre: Optimum, rho: f64) -> Result<MaximumLikelihood> {
        let last = centre.theta.len() - 1;
        let held = |mut theta: Vector, angle: f64| {
            theta[last] = angle.clamp(-EDGE, EDGE);
            maximize(self, theta, last, EXACT)
        };
        let start = held(centre.theta, rho.atanh())?.theta;
        let mut optimum = maximize(self, start, last + 1, EXACT)?;
        let angle = optimum.theta[last];
        if angle.abs() >= EDGE {
            optimum = held(optimum.theta, angle)?;
        }
        if !optimum.converged {
            return Err(Error::NotConverged(format!(
                "No peak was reached from start_rho={rho}. Try another start, or leave it out to \
                 search over all of rho."
            )));
        }
        Ok(MaximumLikelihood {
            optimum,
            at_boundary: angle.abs() >= EDGE,
            independent_loglik: centre.at.value,
            other_modes: Vec::new(),
        })
    }

    /// The profile on one side of zero, each point started from the one before.
    fn trace(&self, centre: &Optimum, sign: f64) -> Result<Vec<Optimum>> {
        let last = centre.theta.len() - 1;
        let mut points: Vec<Optimum> = Vec::new();
        let total_weight: f64 = self.weights().values().iter().sum();
        // The more rows, the better Newton predicts the gain of a last step that it does not check.
        let trust = (total_weight / 4000.0).min(1.0).powi(2);
        for position in GRID {
            let latest = &points.last().unwrap_or(centre).theta;
            let mut start = latest.clone();
            if let Some(before) = points
                .len()
                .checked_sub(1)
                .map(|count| &count.checked_sub(1).map_or(centre, |i| &points[i]).theta)
            {
                // The estimates move almost in a line with rho itself.
                let rho = |theta: &Vector| theta[last].tanh();
                start += (latest - before) * ((sign * position).tanh() - rho(latest))
                    / (rho(latest) - rho(before));
            }
            start[last] = sign * position;
            // On a steep stretch, a rough height is enough to tell which neighbour is higher.
            let rise = match &points[..] {
                [] => 0.0,
                [only] => only.at.value - centre.at.value,
                [.., before, latest] => latest.at.value - before.at.value,
            };
            // Near the boundary the profile can be level to within any looser tolerance.
            let least = if position > 3.0 { 1e-6 } else { 4.0 };
            points.push(maximize(self, start, last, trust * rise.abs().max(least))?);
            // A heuristic: the far points cost most, and a recovery from such a fall is
            // implausible.
            let fall = centre.at.value - points[points.len() - 1].at.value;
            if fall > 30.0 + 0.1 * total_weight {
                break;
            }
        }
        Ok(points)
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
