//! A bootstrap that repeats sampling on the outcome (our derivation).
//!
//! The outcomes fall into bins: censored on either side, and a few ranges of the seen ones. A row's
//! weight is taken to be a part of its own times a factor for its bin, estimated by least squares
//! on the logarithms. A sample then holds each bin in proportion to its chance under the model over
//! that factor, and a drawn row takes the weight that goes with its new bin.

use super::censored::Censored;
use super::limits::Outcome;
use crate::numeric::elementary::{ln, polynomial};
use crate::numeric::ldl::Ldl;
use crate::numeric::normal::{self, scalar::tail};
use crate::numeric::panel::{Columns, Panel};
use crate::numeric::products::{add_dots, add_plain_gram};
use crate::numeric::vector::{Register, V, kernel};
use crate::{Matrix, Vector};

/// The seen outcomes are split into no more ranges than this, each with at least `ROWS` rows.
const RANGES: usize = 8;
const ROWS: usize = 40;

pub struct Oversampling {
    /// Of the weights, by bin.
    factors: Vec<f64>,
    /// By row: the model's chance of each bin, the sum of those over `factors`, and the row's own
    /// part of its weight.
    law: Panel,
}

/// The x with P(e < x) = p, to seven digits: Hastings's (1955) approximation and a Newton step.
#[inline(always)]
fn quantile<R: Register>(p: V<R>) -> V<R> {
    let log = ln(p.min(1.0 - p).max(1e-16));
    let t = (log * -2.0).sqrt();
    let rough = t - polynomial(t, &[2.515517, 0.802853, 0.010328])
        / polynomial(t, &[1.0, 1.432788, 0.189269, 0.001308]);
    let (log_tail, hazard) = normal::log_tail(rough);
    let size = rough + (log_tail - log) / hazard.value;
    p.lt(0.5).select(-size, size)
}

kernel! {
    fn tilt<R>(law: Columns, factors: &[f64], errors: &mut [f64], weights: &mut [f64]) {
        let bins = factors.len();
        for at in V::<R>::steps(law.rows) {
            let share = normal::cut(V::<R>::load(errors, at)).below.mass;
            let mut left = share * V::load(law.column(bins), at);
            let (mut below, mut factor) = (V::<R>::splat(0.0), V::<R>::splat(factors[0]));
            for (bin, &own) in factors.iter().enumerate() {
                let chance = V::<R>::load(law.column(bin), at);
                below = below + (left * own).max(0.0).min(chance);
                factor = left.min(chance).gt(0.0).select(own, factor);
                left = left - chance * (1.0 / own);
            }
            quantile(below).store(errors, at);
            (factor * V::load(law.column(bins + 1), at)).store(weights, at);
        }
    }
}

/// Where one range of the seen outcomes ends and the next begins.
fn cuts(outcome: &Outcome) -> Vec<f64> {
    let rows = outcome.y.unpadded().iter().zip(outcome.side.unpadded());
    let mut seen: Vec<f64> = rows.filter(|row| *row.1 == 0.0).map(|row| *row.0).collect();
    seen.sort_unstable_by(f64::total_cmp);
    let ranges = (seen.len() / ROWS).clamp(1, RANGES);
    (1..ranges).map(|k| seen[k * seen.len() / ranges]).collect()
}

/// The bins' coefficients in the regression of the log weights on the regressors and the bins.
fn log_factors(model: &Censored, bins: &[usize], count: usize) -> Vector {
    let dummies = Matrix::from_fn(bins.len(), count, |row, bin| f64::from(bins[row] == bin));
    let columns = Panel::join(&Panel::from_matrix(&dummies), &model.x.q);
    let logs: Vec<f64> = model.weights.unpadded().iter().map(|w| w.ln()).collect();
    let (logs, size) = (Panel::from_values(&logs), columns.width());
    let (mut gram, mut dots) = (Matrix::zeros(size, size), Vector::zeros(size));
    for chunk in 0..columns.chunks() {
        add_plain_gram(columns.chunk(chunk), &mut gram);
        add_dots(columns.chunk(chunk), logs.part(chunk), dots.as_mut_slice());
    }
    let mut logs = Ldl::new(&gram, 1e-9)
        .solve(&dots)
        .rows(0, count)
        .into_owned();
    // Only their differences matter, and a bin with no rows takes the mean.
    let mean = bins.iter().map(|&bin| logs[bin]).sum::<f64>() / bins.len() as f64;
    (0..count).for_each(|bin| {
        logs[bin] -= if gram[(bin, bin)] > 0.0 {
            mean
        } else {
            logs[bin]
        }
    });
    logs
}

impl Oversampling {
    pub fn estimate(model: &Censored, outcome: &Outcome, theta: &Vector) -> Self {
        let cuts = cuts(outcome);
        let count = cuts.len() + 3;
        let bin = |(y, &side): (&f64, &f64)| match side {
            0.0 => 1 + cuts.partition_point(|cut| cut <= y),
            ..0.0 => 0,
            _ => count - 1,
        };
        let rows = outcome.y.unpadded().iter().zip(outcome.side.unpadded());
        let bins: Vec<usize> = rows.map(bin).collect();
        let factors = log_factors(model, &bins, count).map(f64::exp);
        let (mean, sigma) = (model.mean(theta), model.sigma(theta));
        let mut law = Matrix::zeros(model.rows(), count + 2);
        for (row, &own) in bins.iter().enumerate() {
            let (left, right) = (model.limits.left.at(row), model.limits.right.at(row));
            let inner = cuts.iter().map(|cut| cut.max(left).min(right));
            let ends = [left]
                .into_iter()
                .chain(inner)
                .chain([right, f64::INFINITY]);
            let mut below = 0.0;
            for (bin, end) in ends.enumerate() {
                let upto =
                    tail(((mean.values()[row] - end) / sigma.values()[row]).clamp(-40.0, 40.0));
                law[(row, bin)] = upto - below;
                law[(row, count)] += (upto - below) / factors[bin];
                below = upto;
            }
            law[(row, count + 1)] = model.weights.values()[row] / factors[own];
        }
        Self {
            factors: factors.as_slice().to_vec(),
            law: Panel::from_matrix(&law),
        }
    }

    /// Turns standard normals into the errors of sampled rows, keeping their order, and gives the
    /// rows their weights.
    pub fn apply(&self, errors: &mut Panel, weights: &mut Panel) {
        for chunk in 0..self.law.chunks() {
            let (errors, weights) = (errors.part_mut(chunk), weights.part_mut(chunk));
            tilt(self.law.chunk(chunk), &self.factors, errors, weights);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::limits::Limits;
    use crate::numeric::random::Stream;

    #[test]
    fn draws_hold_as_many_zeros_as_the_sample_and_their_weights_restore_the_normal_law() {
        // Half of the population is censored, and is sampled four times as often.
        let (rows, stream) = (100_000, &mut Stream::new(4, 0));
        let seen = |(row, error): (usize, &f64)| if row % 5 == 0 { error.abs() } else { 0.0 };
        let y: Vec<f64> = stream
            .normal_vec(rows)
            .iter()
            .enumerate()
            .map(seen)
            .collect();
        let weights: Vec<f64> = y
            .iter()
            .map(|&y| if y > 0.0 { 2.5 } else { 0.625 })
            .collect();
        let (x, limits) = (
            Panel::constant(rows, 1.0),
            Limits::constant(0.0, f64::INFINITY),
        );
        let model = Censored::tobit(x, None, limits, Panel::from_values(&weights)).unwrap();
        let outcome = Outcome::censor(&y, &model.limits);
        let (mut errors, mut drawn) = (
            Panel::from_values(&stream.normal_vec(rows)),
            Panel::zeros(rows, 1),
        );
        Oversampling::estimate(&model, &outcome, &Vector::zeros(2)).apply(&mut errors, &mut drawn);
        let pairs = || errors.unpadded().iter().zip(drawn.unpadded());
        assert!(pairs().all(|(&e, w)| (w - if e > 0.0 { 2.5 } else { 0.625 }).abs() < 1e-9));
        assert!(
            (pairs().filter(|(e, _)| **e < 0.0).count() as f64 / rows as f64 - 0.8).abs() < 0.005
        );
        for cut in [-2.0, -0.5, 0.3, 1.5] {
            let above: f64 = pairs().filter(|(e, _)| **e > cut).map(|(_, w)| w).sum();
            assert!((above / drawn.values().iter().sum::<f64>() - tail(cut)).abs() < 0.008);
        }
        for p in [1e-12, 0.01, 0.4, 0.5, 0.97] {
            let exact = -normal::scalar::upper_quantile(p);
            assert!((quantile(V::<f64>::splat(p)).scalar() - exact).abs() < 2e-7);
        }
    }
}
