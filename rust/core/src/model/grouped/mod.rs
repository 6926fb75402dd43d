//! Tobit and probit with a normal random intercept for each group (Butler and Moffitt 1982).
//!
//! The working parameters are Olsen's, in which a row's standardised distance is linear: the slopes
//! over sigma, a Tobit's 1 / sigma, and omega = sigma_u / sigma. A Tobit's outcome is first centred
//! and scaled by the pooled fit. The likelihood is even in omega, and smooth through zero.

mod climb;
mod integrals;

pub use climb::Settled;

use super::censored::Censored;
use super::likelihood::{Likelihood, score};
use super::limits::Outcome;
use super::noise::Noise;
use super::report::Report;
use crate::numeric::aligned::Aligned;
use crate::numeric::hermite::Hermite;
use crate::numeric::newton::{Evaluation, Optimum};
use crate::numeric::normal::LN_ROOT_TWO_PI;
use crate::numeric::panel::{CHUNK, Panel, Scratch};
use crate::numeric::{memory, parallel};
use crate::{Matrix, Result, Vector};
use integrals::{Batch, Group, Workspace, add_batch};

pub struct Grouped {
    /// The model without the intercepts, and its maximum.
    pub rows: Censored,
    pub pooled: Optimum,
    /// Each group's rows.
    members: Vec<Vec<usize>>,
    batches: Vec<Batch>,
    /// The weights belong to whole groups. If not, they count a row's copies in its group.
    sampling_weights: bool,
}

impl Grouped {
    /// `codes` number the groups from zero.
    pub fn new(
        rows: Censored,
        outcome: &Outcome,
        codes: &[f64],
        sampling_weights: bool,
    ) -> Result<Self> {
        // The batches are small each, but together a copy of the rows.
        memory::require(codes.len() * (rows.x.width() + 12));
        let mut members = vec![Vec::new(); codes.iter().fold(0.0, |a, &b| b.max(a)) as usize + 1];
        for (row, &code) in codes.iter().enumerate() {
            members[code as usize].push(row);
        }
        members.retain(|group| !group.is_empty());
        // In order of appearance, so that the labels change no digit.
        members.sort_unstable_by_key(|group| group[0]);
        let mut model = Self {
            pooled: rows.fit(outcome)?,
            rows,
            members,
            batches: Vec::new(),
            sampling_weights,
        };
        let (mut starts, mut filled) = (vec![0], 0);
        for (number, group) in model.members.iter().enumerate() {
            filled += group.len();
            if filled >= CHUNK || number + 1 == model.members.len() {
                starts.push(number + 1);
                filled = 0;
            }
        }
        let mean = model.rows.mean(&model.pooled.theta);
        model.batches = parallel::map(starts.len() - 1, |j| {
            model.batch(&model.members[starts[j]..starts[j + 1]], outcome, &mean)
        });
        Ok(model)
    }

    fn width(&self) -> usize {
        self.rows.x.width()
    }

    /// The position of omega, the last parameter.
    pub fn omega(&self) -> usize {
        self.pooled.theta.len()
    }

    /// The pooled fit's sigma.
    fn unit(&self) -> f64 {
        self.pooled.theta.get(self.width()).map_or(1.0, |s| s.exp())
    }

    fn batch(&self, members: &[Vec<usize>], outcome: &Outcome, mean: &Panel) -> Batch {
        let stride = Batch::stride(members.iter().map(Vec::len).sum());
        let mut batch = Batch {
            groups: Vec::new(),
            columns: Aligned::zeros(stride * self.omega()),
            sides: vec![0.0; stride],
            counts: vec![0.0; stride],
        };
        let (weights, unit, mut at) = (self.rows.weights.values(), self.unit(), 0);
        for rows in members {
            let weight = if self.sampling_weights {
                weights[rows[0]]
            } else {
                1.0
            };
            let (first, mut seen) = (at, 0.0);
            for &row in rows {
                let q = self.rows.x.q.chunk(row / CHUNK);
                for j in 0..q.count {
                    batch.columns[j * stride + at] = q.column(j)[row % CHUNK];
                }
                if !self.rows.binary {
                    batch.columns[q.count * stride + at] =
                        (mean.values()[row] - outcome.y.values()[row]) / unit;
                }
                batch.sides[at] = outcome.side.values()[row];
                batch.counts[at] = weights[row] / weight;
                seen += batch.counts[at] * (1.0 - batch.sides[at].abs());
                at += 1;
            }
            let rows = first..at;
            batch.groups.push(Group { rows, weight, seen });
        }
        batch
    }

    /// The parameters at which each row alone follows the pooled fit.
    pub fn like_pooled(&self, omega: f64) -> Vector {
        let mut theta = self.pooled.theta.clone();
        if !self.rows.binary {
            theta.fill(0.0);
            theta[self.width()] = 1.0;
        }
        (theta * omega.hypot(1.0)).push(omega)
    }

    fn nothing(&self) -> Evaluation {
        let size = self.omega() + 1;
        Evaluation {
            value: 0.0,
            gradient: Vector::zeros(size),
            information: Matrix::zeros(size, size),
        }
    }

    pub fn evaluate(&self, theta: &Vector, rule: &Hermite) -> Evaluation {
        let leaf = |batches: std::ops::Range<usize>| {
            let (mut sum, mut work) = (self.nothing(), Workspace::default());
            let running = |_: &&Batch| parallel::checkpoint().is_ok();
            for batch in self.batches[batches].iter().take_while(running) {
                add_batch(batch, theta, rule, &mut work, &mut sum);
            }
            sum
        };
        let mut sum = parallel::reduce(self.batches.len(), leaf, |a, b| Evaluation {
            value: a.value + b.value,
            gradient: a.gradient + b.gradient,
            information: a.information + b.information,
        });
        sum.information.fill_upper_triangle_with_lower_triangle();
        if !self.rows.binary {
            let seen: f64 = self.groups().map(|group| group.weight * group.seen).sum();
            let (j, precision) = (self.width(), theta[self.width()]);
            sum.value += seen * ((precision / self.unit()).ln() - LN_ROOT_TWO_PI);
            sum.gradient[j] += seen / precision;
            sum.information[(j, j)] += seen / (precision * precision);
        }
        sum
    }

    fn groups(&self) -> impl Iterator<Item = &Group> {
        self.batches.iter().flat_map(|batch| &batch.groups)
    }

    /// The groups' scores in the first `free` parameters.
    pub fn scores(&self, theta: &Vector, rule: &Hermite, free: usize) -> GroupScores {
        let by_batch = parallel::map(self.batches.len(), |j| {
            let mut work = Workspace::default();
            add_batch(
                &self.batches[j],
                theta,
                rule,
                &mut work,
                &mut self.nothing(),
            );
            work.group_scores
        });
        let by_group = by_batch.iter().flat_map(|s| s.chunks_exact(theta.len()));
        memory::require(self.rows.rows() * free);
        let mut scores = Matrix::zeros(self.rows.rows(), free);
        let mut weights = Panel::constant(self.rows.rows(), 1.0);
        for ((own, group), rows) in by_group.zip(self.groups()).zip(&self.members) {
            scores.row_mut(rows[0]).copy_from_slice(&own[..free]);
            if !self.rows.binary {
                scores[(rows[0], self.width())] += group.seen / theta[self.width()];
            }
            weights.values_mut()[rows[0]] = group.weight;
        }
        GroupScores {
            scores: Panel::from_matrix(&scores),
            weights,
        }
    }

    /// The slopes on the basis, and sigma.
    fn natural(&self, theta: &Vector) -> (Vector, f64) {
        let slopes = theta.rows(0, self.width());
        if self.rows.binary {
            return (slopes.into_owned(), 1.0);
        }
        let sigma = self.unit() / theta[self.width()];
        (
            self.pooled.theta.rows(0, self.width()) + slopes * sigma,
            sigma,
        )
    }

    pub fn report(&self, theta: &Vector) -> Report {
        let (width, omega) = (self.width(), self.omega());
        let (slopes, sigma) = self.natural(theta);
        let (sigma_u, by_omega) = (theta[omega].abs() * sigma, sigma.copysign(theta[omega]));
        let mut report = Report::new(theta).slopes("outcome", &self.rows.x, 0);
        if self.rows.binary {
            return report.scalar("sigma_u", sigma_u, &[(omega, by_omega)]);
        }
        let by_precision = -1.0 / theta[width];
        let moved = Vector::from_column_slice(&report.params) * (sigma * by_precision);
        report.jacobian *= sigma;
        report.jacobian.set_column(width, &moved);
        report.params = (self.rows.x.to_original() * slopes).data.into();
        let derivatives = [(width, sigma_u * by_precision), (omega, by_omega)];
        report.scalar("sigma_u", sigma_u, &derivatives).scalar(
            "sigma",
            sigma,
            &[(width, sigma * by_precision)],
        )
    }

    /// Latent outcomes, with new intercepts. A study's law is that of the rows' own errors.
    pub fn draw(&self, theta: &Vector, noise: &mut Noise) -> Panel {
        let (slopes, sigma) = self.natural(theta);
        let (mut latent, errors) = (self.rows.mean(&slopes), noise.errors(self.rows.rows()));
        let effects = noise.stream.normal_vec(self.members.len());
        for (rows, effect) in self.members.iter().zip(effects) {
            for &row in rows {
                let error = theta[self.omega()].abs() * effect + noise.spread(row) * errors[row];
                latent.values_mut()[row] += sigma * error;
            }
        }
        latent
    }
}

/// Each group's scores on its first row, and zeros on the others: all that a covariance reads.
pub struct GroupScores {
    scores: Panel,
    weights: Panel,
}

impl Likelihood for GroupScores {
    fn weights(&self) -> &Panel {
        &self.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        vec![Some(&self.scores)]
    }

    fn row_terms(&self, _theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let rows = self.weights.part(chunk).len();
        terms.column_mut(score(0), rows).fill(1.0);
    }
}
